"""What scripts written for PySP call.

Importing this module also makes ``pysp.util.rapper``, ``pysp.annotations`` and
``pysp.scenariotree.tree_structure_model`` importable, under ``pyomo.pysp`` too, unless a working
PySP is installed.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common import Executable

from .errors import InputError
from .modeling.pysp.deck import matches, read_deck
from .modeling.pysp.imports import provide_rapper
from .modeling.reading.hints import name_hint
from .modeling.reading.patterns import find_typed, name_in
from .modeling.trees.share import ties_of
from .modeling.user_models import blaming, objective_of
from .support.display import Shown, Summary
from .support.ranks import Ranks
from .support.spelling import listed, suggestion
from .support.words import counted

__all__ = ["StochSolver", "xhat_from_ph", "xhat_walker"]


class StochSolver(Shown):
    """PySP's ``rapper.StochSolver``, for any Pyomo solver.

    Args:
        fsfile: the model's file or folder, or the name of its module.
        fsfct: the instance-creation callback (`fsfile` is then ignored), or its name in
            `fsfile`. None for an abstract model, or for a callback with the usual name.
        tree_model: a tree model, a networkx graph, or the path of ``ScenarioStructure.dat``.
            By default, what the model file's ``pysp_scenario_tree_model_callback`` returns.
        phopts: PySP's flags. ``--objective-sense-stage-based`` and ``--relax-integers`` count.
            Those of progressive hedging and of bundling do not change the extensive form.

    Attributes:
        ef_instance: the last extensive form. Its objective is ``MASTER``, and each scenario's
            instance is a block of it under the scenario's name.
    """

    def __init__(
        self,
        fsfile: Any,
        fsfct: Any = None,
        tree_model: Any = None,
        phopts: Mapping[str, Any] | None = None,
    ) -> None:
        flags = dict(phopts or {})
        if float(flags.get("--scenario-tree-downsample-fraction") or 1) < 1:
            raise InputError("StochSolver does not downsample; give it the smaller tree")
        sense = flags.get("--objective-sense-stage-based") or flags.get("-o")
        if sense not in (None, "min", "minimize", "max", "maximize"):
            raise InputError(f"--objective-sense-stage-based is {sense!r}; give min or max")
        model, callback = (fsfct, None) if callable(fsfct) else (_model_source(fsfile), fsfct)
        deck = read_deck(model, tree_model, None, Ranks(), callback, sense and sense[:3])
        if "--relax-integers" in flags:
            for scenario in deck.share.scenarios:
                pyo.TransformationFactory("core.relax_integer_vars").apply_to(scenario.model)
        self._names, self._scenarios = deck.share.all_names, deck.share.scenarios
        self._probabilities = deck.share.all_probabilities.tolist()
        self._root = deck.structure.paths[self._names[0]][0]
        self._objectives = [
            objective_of(scenario.model, f"scenario '{name}'")
            for name, scenario in zip(self._names, self._scenarios, strict=True)
        ]
        self._failure = ""
        self.ef_instance: Any = None

    def _summary(self) -> Summary:
        return Summary(counted(len(self._names), "scenario"), {"Names": listed(self._names)})

    def make_ef(
        self,
        verbose: bool = False,
        generate_weighted_cvar: bool = False,
        cvar_weight: float | None = None,
        risk_alpha: float | None = None,
        cc_indicator_var_name: str | None = None,
        cc_alpha: float = 0.0,
    ) -> Any:
        """Build the extensive form, a Pyomo model. It takes over the instances of an earlier one.

        Args:
            verbose: print the number of scenarios.
            generate_weighted_cvar: add `cvar_weight` times the objective's CVaR at level
                `risk_alpha`. As in PySP, a weight of zero means CVaR alone.
            cc_indicator_var_name: a variable whose expectation must be at least
                1 - `cc_alpha`.
        """
        if generate_weighted_cvar and (cvar_weight is None or cvar_weight < 0):
            raise InputError(f"cvar_weight is {cvar_weight}; give a number, 0 or more")
        if generate_weighted_cvar and (risk_alpha is None or not 0 < risk_alpha < 1):
            raise InputError(f"risk_alpha is {risk_alpha}; give a number between 0 and 1")
        if not 0 <= cc_alpha <= 1:
            raise InputError(f"cc_alpha is {cc_alpha}; give a number between 0 and 1")
        first = self._scenarios[0].model
        if cc_indicator_var_name is not None and not find_typed(first, cc_indicator_var_name):
            hint = name_hint(first, cc_indicator_var_name)
            raise InputError(f"the model has no indicator variable '{cc_indicator_var_name}'{hint}")
        chances = {} if cc_indicator_var_name is None else self._means(cc_indicator_var_name)
        ef = self._tied_instances()
        ef.EF_EXPECTED_COST = pyo.Expression(expr=self._mean([o.expr for o in self._objectives]))
        objective = ef.EF_EXPECTED_COST
        if generate_weighted_cvar:
            risk = self._cvar(ef, risk_alpha)
            objective = objective + cvar_weight * risk if cvar_weight else risk
        ef.MASTER = pyo.Objective(expr=objective, sense=self._objectives[0].sense)
        if chances:
            ef.CHANCE = pyo.Constraint(list(chances), rule=lambda _, v: chances[v] >= 1 - cc_alpha)
        if verbose:
            print(f"Built the extensive form of {len(self._names):,} scenarios")
        self.ef_instance, self._failure = ef, ""
        return ef

    def solve_ef(
        self,
        subsolver: str = "ipcluster",
        sopts: Mapping[str, Any] | None = None,
        tee: bool = False,
        need_gap: bool = False,
        *args: Any,
        **keywords: Any,
    ) -> Any:
        """Build and solve the extensive form. Further arguments are those of `make_ef`.

        Args:
            subsolver: the name of a Pyomo solver.
            sopts: its options.
            tee: print its log.
            need_gap: return the absolute gap (or None) too.

        Returns:
            Pyomo's results, or ``(results, gap)``.
        """
        solver = _available_solver(subsolver)
        ef = self.make_ef(*args, **keywords)
        for name, value in (sopts or {}).items():
            solver.options[name] = value
        self._failure = "an error"
        results = solver.solve(ef, tee=tee, load_solutions=False)
        ending, gap = results.solver.termination_condition, None
        if len(results.solution) and ending not in _WITHOUT_SOLUTION:
            gap = results.solution(0).gap
            ef.solutions.load_from(results)
            self._failure = ""
        else:
            self._failure = f"'{ending}'"
        return (results, gap if isinstance(gap, int | float) else None) if need_gap else results

    def solve_ph(
        self,
        subsolver: str = "ipcluster",
        default_rho: Any = None,
        phopts: Mapping[str, Any] | None = None,
        sopts: Mapping[str, Any] | None = None,
        tee: bool = False,
    ) -> StochSolver:
        """Give the solution that progressive hedging approaches, by solving the extensive form.

        `default_rho` and `phopts` have no effect. The other arguments are those of `solve_ef`.

        Returns:
            This solver, which stands for PySP's ``ph`` object in `xhat_from_ph`.

        Raises:
            ValueError: if the solve finds no solution.
        """
        self.solve_ef(subsolver, sopts, tee)
        self._check_solved()
        return self

    def compute_and_report_inner_bound_using_xhat(self) -> tuple[float, dict[Any, dict]]:
        """The expected objective, and by node of the tree, its variables' values by name."""
        nodes = {node.name: node for scenario in self._scenarios for node in scenario.nodes}
        return self.root_E_obj(), {
            name: {label: variable.value for label, variable in node.variables.items()}
            for name, node in nodes.items()
        }

    def root_Var_solution(self) -> Iterator[tuple[str, float | None]]:
        """The name and value of each root variable, then the mean of each derived one."""
        self._check_solved()
        first = self._scenarios[0]
        values = {name: variable.value for name, variable in first.nodes[0].variables.items()}
        for pattern in (*self._root.variables, *self._root.derived):
            found = matches(first.model, pattern, self._root, self._names[0])
            if any(c.ctype is not pyo.Var or name_in(first.model, c) not in values for c in found):
                for name, mean in self._means(pattern).items():
                    values.setdefault(name, pyo.value(mean, exception=False))
        return iter(values.items())

    def root_E_obj(self) -> float:
        """The expected objective of the solution, without any CVaR term."""
        self._check_solved()
        return float(pyo.value(self.ef_instance.EF_EXPECTED_COST))

    def _check_solved(self) -> None:
        if self._failure:
            raise InputError(f"there is no solution, since the solve ended with {self._failure}")
        ef = self.ef_instance
        if ef is None or pyo.value(ef.EF_EXPECTED_COST, exception=False) is None:
            raise InputError("there is no solution yet; call solve_ef first")

    def _mean(self, terms: list[Any]) -> Any:
        return pyo.quicksum(p * term for p, term in zip(self._probabilities, terms, strict=True))

    def _means(self, pattern: str) -> dict[str, Any]:
        """The expectation of each variable or expression that the pattern matches."""
        copies: dict[str, list[Any]] = {}
        for name, scenario in zip(self._names, self._scenarios, strict=True):
            found = matches(scenario.model, pattern, self._root, name)
            named = [each for each in found if each.ctype in (pyo.Expression, pyo.Objective)]
            for each in find_typed(scenario.model, pattern) + named:
                copies.setdefault(name_in(scenario.model, each), []).append(each)
        for name in (name for name, each in copies.items() if len(each) != len(self._names)):
            raise InputError(f"{name} is in some scenarios only, so it has no expectation")
        return {name: self._mean(each) for name, each in copies.items()}

    def _tied_instances(self) -> Any:
        """The instances as blocks of one model, marked as mpi-sppy marks its extensive forms."""
        ef = pyo.ConcreteModel("MASTER")
        ef._ef_scenario_names = [str(name) for name in self._names]
        ef.NONANTICIPATIVITY = pyo.ConstraintList()
        for s, scenario in enumerate(self._scenarios):
            model = scenario.model
            if model.parent_block() is not None:
                model.parent_block().del_component(model)
            ef.add_component(ef._ef_scenario_names[s], model)
            model._mpisppy_probability = self._probabilities[s]
            self._objectives[s].deactivate()
        for variable, first in ties_of(self._scenarios):
            ef.NONANTICIPATIVITY.add(variable == first)
        return ef

    def _cvar(self, ef: Any, alpha: Any) -> Any:
        """Rockafellar and Uryasev's form. When maximising, the tail is the low one."""
        sign = 1 if self._objectives[0].is_minimizing() else -1
        ef.CVAR_ETA = pyo.Var()
        ef.CVAR_EXCESS = pyo.Var(range(len(self._names)), domain=pyo.NonNegativeReals)
        ef.COMPUTE_SCENARIO_EXCESS = pyo.Constraint(
            range(len(self._names)),
            rule=lambda m, s: m.CVAR_EXCESS[s] >= sign * (self._objectives[s].expr - m.CVAR_ETA),
        )
        return ef.CVAR_ETA + sign * self._mean(list(ef.CVAR_EXCESS.values())) / (1 - alpha)


def xhat_from_ph(ph: StochSolver) -> tuple[float, dict[Any, dict]]:
    """The expected objective and the decisions at each node, from what `solve_ph` returned."""
    return ph.compute_and_report_inner_bound_using_xhat()


def xhat_walker(xhat: Mapping[Any, Mapping[str, Any]]) -> Iterator[tuple[Any, str, Any]]:
    """The node, the variable's name and its value, for each of the decisions."""
    return ((node, *pair) for node, values in xhat.items() for pair in values.items())


_WITHOUT_SOLUTION = ("infeasible", "unbounded", "infeasibleOrUnbounded", "error")


def _available_solver(name: str) -> Any:
    # Pyomo takes an unknown name for a program's, and logs a traceback if there is none.
    is_known = name in pyo.SolverFactory
    if is_known or ":" in name or Executable(name).available():
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    advice = "; install it, or use 'ipcluster'"
    hint = advice if is_known else suggestion(name, pyo.SolverFactory, advice)
    raise InputError(f"the solver '{name}' is not available to Pyomo{hint}")


def _model_source(fsfile: Any) -> Any:
    """A path or a module: `rapper` takes a file, with or without its suffix, or a module's name."""
    if not isinstance(fsfile, str) or os.path.exists(fsfile):
        return fsfile
    name = fsfile.removesuffix(".py")
    if Path(f"{name}.py").exists():
        return f"{name}.py"
    if not all(part.isidentifier() for part in name.split(".")):
        return fsfile
    with blaming(f"there is no file {fsfile}, and importing {name}"):
        return import_module(name)


provide_rapper(StochSolver, xhat_from_ph, xhat_walker)
