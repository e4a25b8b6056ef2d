"""One solve of a problem or a tree, and its `Result` in the user's names."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any, TextIO

from ..core.options import for_the_problem, parse_options
from ..core.problem import TwoStageProblem
from ..core.solution import Solution, Status
from ..driver import solve_for
from ..formats.plain import PlainModel
from ..support.progress import working
from ..support.ranks import Ranks
from .results import Result, Scenarios, Table, listing


class Job:
    """A source as a `problem`. A tree or a model file takes the plugin's way there and back.

    `options` are those that the problem is to be solved with.
    """

    def __init__(self, source: Any, options: dict[str, Any], log: TextIO) -> None:
        self.source, self.options, self._log = source, options, log
        self._translation: Any = None
        self.problem: TwoStageProblem = source
        if not isinstance(source, TwoStageProblem):
            from ..modeling.inputs import translate
            from ..modeling.plain import translate_plain

            read = translate_plain if isinstance(source, PlainModel) else translate
            self._translation = read(source, parse_options(options))
            self.problem, self.options = self._translation.problem, for_the_problem(options)
        self._ranks = Ranks(self.problem.comm)
        if self._translation is not None and self._ranks.rank == 0:
            print(self._translation.summary, file=log)

    @property
    def arranged(self) -> Any:
        """The problem as a study takes it."""
        from ..studies.subject import Arranged

        return Arranged(self.problem, self._translation)

    @property
    def is_multistage(self) -> bool:
        """Whether the problem's scenarios are whole subtrees. Collective."""
        if self._translation is None:
            return getattr(self.problem.names, "stages", 2) > 2
        return self._ranks.sum(float(self.problem.n_scenarios)) < len(self.source.all_names)

    def solve(self, risk: dict[str, float] | None, all_stages: bool) -> tuple[Solution, Result]:
        """Solve, for the mean or with the keywords of `mean_cvar`. Collective."""
        figures = {}
        if risk is None:
            with working("solving"):
                solution = solve_for(self._translation, self.problem, self._log, self.options)
        else:
            from ..studies import mean_cvar

            outcome = mean_cvar(self.arranged, **risk, tee=self._log, **self.options)
            solution = outcome.solution
            figures = {name: getattr(outcome, name) for name in ("mean", "cvar", "value_at_risk")}
        discrete, solved = solution._discrete, solution._has_a_plan
        seconds = solution.timings.get("total", 0.0)
        fields: dict[str, Any] = {
            "status": str(solution.status),
            "message": solution.message,
            "objective": solution.objective if solved else None,
            "bound": solution.bound,
            "gap": solution.gap,
            "method": solution.method,
            "kkt": solution.kkt,
            "iterations": solution.iterations,
            "seconds": seconds,
            "residuals": asdict(solution.residuals),
        }
        status = f"Status: {solution.status}"
        lines = [status if solution.status is Status.OPTIMAL else f"{status} ({solution.message})"]
        effort = f"Iterations: {solution.iterations}, in {seconds:.2f} seconds"
        if not solved:
            return solution, Result("\n".join([*lines, effort]), fields)
        lines.append(f"Objective: {solution.objective:.10g}")
        lines += [f"{_LABELS[name]}: {value:.10g}" for name, value in figures.items()]
        if discrete:
            lines.append(f"Bound: {solution.bound:.10g}, a gap of {solution.gap:.1e}")
            effort += f", by method {solution.method}"
        parts = []
        if isinstance(self.source, PlainModel):
            fields |= self._by_name(solution, discrete)
            whole = all_stages or not self.problem.groups
            title, shown = ("Values:", "values") if whole else ("First stage:", "first_stage")
        else:
            if self._translation is not None:
                self._translation.load(solution)
            fields |= figures | self._first_stage(solution)
            title, shown = "First stage:", "first_stage"
            parts = self._ranks.gather(self._scenarios(solution)) if all_stages else []
        lines += [effort, title, listing(fields[shown])]
        return solution, Result("\n".join(lines), fields, [s for part in parts for s in part])

    def _by_name(self, solution: Solution, discrete: bool) -> dict[str, dict[str, float]]:
        """A model file's first stage, and all of its values and duals."""
        translation, names = self._translation, self.source.names
        values = self.source.stated(translation.column_values(solution)).tolist()
        first = translation.first_columns[translation.first_columns < len(values)]
        found = {
            "first_stage": {names.columns[j]: values[j] for j in first},
            "values": dict(zip(names.columns, values, strict=False)),
        }
        duals = [] if discrete else self.source.stated(translation.row_duals(solution)).tolist()
        return found | {"duals": dict(zip(names.rows, duals, strict=False))}

    def _first_stage(self, solution: Solution) -> dict[str, dict[str, float]]:
        if self._translation is not None:
            return {"first_stage": self.source.first_stage_values()}
        names = self.problem.names
        return {
            "first_stage": dict(zip(names.columns, solution.x.tolist(), strict=True)),
            "first_stage_duals": dict(zip(names.rows, solution.first_duals.tolist(), strict=True)),
        }

    def _scenarios(self, solution: Solution) -> list[Scenarios]:
        if self._translation is not None:
            pairs = zip(self.source.scenario_values(), self.source.probabilities, strict=True)
            return [Scenarios.single(name, p, values) for (name, values), p in pairs]
        names = self.problem.names
        return [
            Scenarios(
                names.scenarios[g],
                group.probability,
                {
                    "values": Table(names.scenario_columns[g], solution.y[g]),
                    "duals": Table(names.scenario_rows[g], solution.scenario_duals[g]),
                },
            )
            for g, group in enumerate(self.problem.groups)
        ]


_LABELS = {"mean": "Mean", "cvar": "CVaR", "value_at_risk": "Value at risk"}
