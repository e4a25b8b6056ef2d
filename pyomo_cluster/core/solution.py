"""What a solve returns."""

from __future__ import annotations

import enum
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..support.arguments import require
from ..support.display import SHOWN_ROWS, Shown, Summary
from ..support.names import Names, of_every_component
from ..support.ranks import Ranks
from ..support.tables import Columns, Table
from ..support.words import counted, size_in_words, time_in_words

_LISTED_SHAPES = 4
_CONFLICT = ["scenario", "condition", "weight"]

FIRST_STAGE = "first stage"
"""In a table by scenario, the label of what belongs to none."""


class Status(str, enum.Enum):
    """How a solve ended. Each member equals its string."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False, repr=False)
class Point(Shown):
    """Variables and row duals of the extensive form. Lists hold one (S, n) array per group."""

    x: np.ndarray
    y: list[np.ndarray]
    first_duals: np.ndarray
    scenario_duals: list[np.ndarray]
    linking_duals: np.ndarray

    def _summary(self) -> Summary:
        variables = sum(each.size for each in (self.x, *self.y))
        duals = self.first_duals, *self.scenario_duals, self.linking_duals
        return Summary(f"numbers for {size_in_words(variables, sum(each.size for each in duals))}")


def by_stage(point: Point) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The values, and the duals of the stages' own rows, with the first stage as a group of one."""
    return [point.x[None], *point.y], [point.first_duals[None], *point.scenario_duals]


def point_of(values: Sequence[np.ndarray], duals: Sequence[np.ndarray], linking: Any) -> Point:
    """From tables by stage, and the linking rows' duals."""
    return Point(values[0][0], list(values[1:]), duals[0][0], list(duals[1:]), linking)


@dataclass(frozen=True, repr=False)
class Residuals(Shown):
    """Relative errors in the optimality conditions, on the problem as it was given."""

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        errors = self.primal, self.dual, self.gap
        return np.inf if np.isnan(sum(errors)) else float(max(errors))

    def _summary(self) -> Summary:
        return Summary(", ".join(f"{name} {error:.1e}" for name, error in vars(self).items()))


@dataclass(frozen=True, repr=False)
class Iteration(Shown):
    """One line of the history. A field that the method does not have is None.

    `bound` is a decomposition method's bound on the optimum, and `clusters` the number of
    clusters, sampled scenarios or partition components. `step_residual` and
    `predicted_residual` belong to ``method="inexact"``.
    """

    number: int
    objective: float
    primal_residual: float | None = None
    dual_residual: float | None = None
    gap: float | None = None
    bound: float | None = None
    mu: float | None = None
    primal_step: float | None = None
    dual_step: float | None = None
    clusters: int | None = None
    krylov_iterations: int = 0
    krylov_solves: int = 0
    step_residual: float | None = None
    predicted_residual: float | None = None
    seconds: float = 0.0

    def _summary(self) -> Summary:
        facts = {name: f"{value:.8g}" for name, value in vars(self).items() if value is not None}
        return Summary(f"number {self.number}, objective {facts['objective']}", facts)


class History(Shown, list[Iteration]):
    """A list of iterations, which shows itself as a table of the fields that they have."""

    def _summary(self) -> Summary:
        # `dataclasses.asdict` makes a history of dicts.
        lines = [vars(line) for line in self if isinstance(line, Iteration)]
        names = [name for name in _FIELDS if name == "number" or any(e[name] for e in lines)]
        rows = [[np.nan if each[name] is None else each[name] for name in names] for each in lines]
        table = Table([name.replace("_", " ") for name in names], rows, ".6g")
        return Summary(counted(len(self), "line"), table=table if rows else None)


_FIELDS = [each.name for each in fields(Iteration)]


@dataclass(frozen=True, eq=False, repr=False)
class Clusters(Shown):
    """The last clustering. Each list holds one (S,) array per group.

    Attributes:
        labels: scenarios with the same label shared a cluster, across groups and ranks too.
        alone: whether the scenario had a cluster to itself.
        influence: the norm of the scenario's feature.
    """

    labels: list[np.ndarray]
    alone: list[np.ndarray]
    influence: list[np.ndarray]

    def _summary(self) -> Summary:
        labels, alone = (np.concatenate([[], *each]) for each in (self.labels, self.alone))
        clusters = counted(len(np.unique(labels)), "cluster")
        facts = {"Scenarios that stood alone": f"{int(alone.sum()):,}"}
        return Summary(f"{counted(len(labels), 'scenario')} in {clusters}", facts)


@dataclass(frozen=True, eq=False, repr=False)
class Conflict(Shown):
    """The constraints and bounds that cannot all hold. Printing it lists up to 30.

    Attributes:
        entries: a (scenario, constraint or bound, weight) for each, by falling weight in the proof.
            It has at most 1,000 each of bounds, of the scenarios' constraints and of the others.
        count: how many there are in all.
    """

    entries: list[tuple[str, str, float]]
    count: int

    def to_frame(self) -> Any:
        """A pandas DataFrame with the columns scenario, condition and weight."""
        columns = [[entry[k] for entry in self.entries] for k in range(len(_CONFLICT))]
        return Columns(_CONFLICT, columns, keys=0).frame()

    def _summary(self) -> Summary:
        chosen = sorted(of_every_component([text for _, text, _ in self.entries], SHOWN_ROWS))
        more = self.count - len(chosen)
        notes = [
            f"These are the heaviest of each component, and there are {more:,} more. "
            f"to_frame() lists {len(self.entries):,}."
        ] * bool(more)
        table = Table(_CONFLICT, [self.entries[k] for k in chosen], ".3g")
        return Summary(counted(self.count, "condition"), notes=notes, table=table)


class PieceShape(NamedTuple):
    """`count` pieces that share vector lanes. Each touches `border` nodes of the top."""

    count: int  # type: ignore[assignment]
    variables: int
    rows: int
    border: int


@dataclass(frozen=True, repr=False)
class Pieces(Shown):
    """The units of linear algebra, and the top: the variables and rows that join them."""

    shapes: tuple[PieceShape, ...]
    top_variables: int
    top_rows: int
    by_scenario: bool

    @property
    def count(self) -> int:
        return sum(shape.count for shape in self.shapes)

    def _summary(self) -> Summary:
        top = size_in_words(self.top_variables, self.top_rows)
        if not self.shapes:
            return Summary("none", {"Pieces": f"none; all {top} are factored as one matrix"})
        how = "one for each scenario or subtree" if self.by_scenario else "cut from the matrix"
        lines = [f"{self.count:,}, {how}", f"After presolve they share {top}."]
        lines += [
            f"{counted(count, 'piece has', 'pieces have')} {size_in_words(variables, rows)}, "
            f"tied to {border:,} of the shared ones."
            for count, variables, rows, border in self.shapes[:_LISTED_SHAPES]
        ]
        if rest := self.shapes[_LISTED_SHAPES:]:
            others = counted(sum(shape.count for shape in rest), "piece has", "pieces have")
            lines.append(f"{others} {counted(len(rest), 'other shape')}.")
        return Summary(lines[0], {"Pieces": "\n  ".join(lines)})


@dataclass(frozen=True, repr=False)
class Structure(Shown):
    """How the solver saw the problem. Printing it gives the account that the log gives.

    Attributes:
        scenarios: the number of the user's scenarios, over all ranks.
        evidence: where the scenarios and their probabilities were taken from, in words.
        pieces: the interior-point method's units of linear algebra, which print as a summary and
            have a `count`. None for the other methods.
    """

    scenarios: int = 0
    evidence: str = ""
    pieces: Pieces | None = None

    def _summary(self) -> Summary:
        count = f"{self.scenarios:,}" if self.scenarios else "none"
        facts = {"Scenarios": "\n  ".join([count, *self.evidence.splitlines()])}
        headline = counted(self.scenarios, "scenario")
        if self.pieces:
            facts |= self.pieces._summary().facts
            headline += f", {counted(self.pieces.count, 'piece')}"
        return Summary(headline, facts)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Shown):
    """The outcome of a solve. Lists hold one array per group, with a row per scenario.

    A dual is the derivative of the objective by the row's active side, and a reduced cost
    that by the variable's active bound, as in Pyomo. So a scenario's duals carry its
    probability. Unless the status is "optimal", the arrays hold the best iterate there was
    (NaN if none), and `objective` is that iterate's.

    Attributes:
        status: "optimal", "infeasible", "unbounded", "iteration_limit", "time_limit",
            "interrupted" or "numerical_error".
        message: the status in words; for an infeasible problem, what is at fault.
        objective: in the problem's own sense, with its constant.
        bound, gap: a bound on the optimum, which is infinite if none is known, and its distance
            from `objective`, relative to that. The gap is infinite without a feasible point.
        x, y: the first stage, and the recourse.
        first_duals, scenario_duals, linking_duals: one per row.
        first_reduced_costs, scenario_reduced_costs: one per variable.
        method, kkt: the method that ran, and its strategy if it has one.
        iterations, history: the count, and the `Iteration` records.
        residuals: `primal`, `dual` and `gap`, relative, on the original data.
        scenario_residuals: each scenario's largest relative row violation.
        certificate: for "infeasible", its duals are Farkas multipliers; for "unbounded", its
            `x` and `y` are a ray. None where crossed bounds are the proof.
        conflict: where a certificate proves infeasibility, the `Conflict` that it names.
        clusters: `labels`, `alone` and `influence` by scenario, if scenarios were clustered.
        timings: seconds by phase, and in `total`.
        structure: the scenarios with the evidence for them, and the pieces.
        is_local: whether the problem is nonlinear or nonconvex, and was not solved as one with
            cones. Then "optimal" means locally optimal, and the other verdicts have no proof.
    """

    status: Status
    message: str
    objective: float
    x: np.ndarray
    y: list[np.ndarray]
    first_duals: np.ndarray
    scenario_duals: list[np.ndarray]
    linking_duals: np.ndarray
    first_reduced_costs: np.ndarray
    scenario_reduced_costs: list[np.ndarray]
    residuals: Residuals
    scenario_residuals: list[np.ndarray]
    method: str = ""
    kkt: str | None = None
    iterations: int = 0
    history: list[Iteration] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    certificate: Point | None = None
    clusters: Clusters | None = None
    structure: Structure = Structure()
    bound: float = -np.inf
    gap: float = np.inf
    is_local: bool = False
    conflict: Conflict | None = None
    _feasible: bool = False
    _discrete: bool = False
    _first_names: tuple[str, ...] = ()

    @property
    def krylov_iterations(self) -> int:
        """Krylov iterations over the whole solve."""
        return sum(line.krylov_iterations for line in self.history)

    @property
    def krylov_solves(self) -> int:
        """Linear systems that a Krylov method solved."""
        return sum(line.krylov_solves for line in self.history)

    @property
    def _has_a_plan(self) -> bool:
        """Whether there is a point to load: an optimum, or with integers a feasible point."""
        proved = self.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        return self.status is Status.OPTIMAL or (self._discrete and self._feasible and not proved)

    def _bound_in_words(self, style: str) -> str:
        """Empty unless there are integers, and a bound is known."""
        if not self._discrete or not np.isfinite(self.bound):
            return ""
        return format(self.bound, style) + f", a gap of {self.gap:.1e}" * bool(
            np.isfinite(self.gap)
        )

    def _summary(self) -> Summary:
        """With integers the duals prove nothing, and the bound does."""
        error = self.residuals.primal if self._discrete else self.residuals.worst
        proved = self.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        objective = f"{self.objective:,.10g}" if self._has_a_plan else ""
        facts = {
            "Status": f"{self.status} ({self.message})",
            "Objective": objective,
            "Bound": self._bound_in_words(",.10g"),
            "Largest relative error": f"{error:.1e}" if np.isfinite(error) and not proved else "",
            "Scenarios": f"{self.structure.scenarios:,}",
            "Method": self.method + (f", with kkt={self.kkt}" if self.kkt else ""),
            "Iterations": f"{self.iterations:,}",
            "Krylov steps": f"{self.krylov_iterations:,}" if self.krylov_solves else "",
            "Time": time_in_words(self.timings),
        }
        return Summary(f"{self.status}" + (objective and f", objective {objective}"), facts)

    def gather(self, comm: Any) -> Solution:
        """The solution with every rank's scenarios, in rank order, on every rank of `comm`.

        Groups are joined where all ranks hold groups of the same shapes, and listed one
        after another otherwise.
        """
        parts = Ranks(comm).gather(self)
        shapes = [
            [(y.shape[1], d.shape[1]) for y, d in zip(part.y, part.scenario_duals, strict=True)]
            for part in parts
        ]
        aligned = all(shape in ([], max(shapes)) for shape in shapes)

        def joined(items: list[Any]) -> Any:
            changes = {}
            for name, value in vars(items[0]).items():
                each = [getattr(item, name) for item in items]
                if isinstance(value, Point | Clusters):
                    changes[name] = joined(each)
                elif isinstance(value, list) and name != "history":
                    by_group = zip(*(arrays for arrays in each if arrays), strict=True)
                    changes[name] = (
                        [np.concatenate(arrays) for arrays in by_group]
                        if aligned
                        else [array for arrays in each for array in arrays]
                    )
            return replace(items[0], **changes)

        return joined(parts)


def solution_of(given: Any) -> Solution:
    """The `Solution` that a public function was given, by itself or in a solver or a result."""
    solution = getattr(given, "solution", None)
    solution = solution if isinstance(solution, Solution) else given
    advice = "give a Solution, such as opt.solution after opt = SolverFactory('ipcluster') solves"
    require(solution, Solution, "solution", advice)
    return solution


def warn_unloaded(solution: Solution, advice: str = "") -> None:
    """Log why the user's model has been left as it was."""
    status = str(solution.status).replace("_", " ")
    reason = solution.message if status in solution.message else f"{status}: {solution.message}"
    logging.getLogger("pyomo.ipcluster").warning(
        "ipcluster: no values were loaded: %s%s", reason, advice
    )


def by_name(names: Names, solution: Solution, duals: bool) -> Columns:
    """The values or the duals, by scenario and name."""
    first: list[tuple[Any, np.ndarray]] = [(names.column, solution.x)]
    name_of: Any = names.scenario_column
    later = solution.y
    if duals:
        first = [(names.row, solution.first_duals), (names.linking_row, solution.linking_duals)]
        later, name_of = solution.scenario_duals, names.scenario_row
    labels = [name(k) for name, numbers in first for k in range(len(numbers))]
    scenarios = [FIRST_STAGE] * len(labels)
    for g, (count, width) in enumerate(table.shape for table in later):
        scenarios += [label for label in names.scenario_labels(g, count) for _ in range(width)]
        labels += [name_of(g, 0, k) for k in range(width if count else 0)] * count
    numbers = np.concatenate([*(numbers for _, numbers in first), *later], axis=None)
    title = "dual" if duals else "value"
    return Columns.of({"scenario": scenarios, "name": labels, title: numbers}, keys=2)
