"""The expected value of perfect information and the value of the stochastic solution.

The definitions are those of Birge and Louveaux's textbook.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.problem import (
    FIRST,
    VECTORS,
    FirstStage,
    OrderedSet,
    Places,
    Provenance,
    ScenarioGroup,
    TwoStageProblem,
)
from ..core.reshaping import MATRICES, as_minimization, assembled, side_by_side, times
from ..core.scenario_paths import Paths
from ..core.solution import Solution, Status
from ..core.tolerances import INTEGRALITY_TOLERANCE
from ..formulas.terms import OBJECTIVE, NonlinearTerms, united
from ..support.display import Shown, Summary
from ..support.matrices import MatrixStack
from ..support.progress import as_task, working
from ..support.tables import Columns
from ..support.words import counted
from .plans import fixed_first_stage
from .scenarios import own_sets, own_values, scenario_costs, scenarios_of, warn_of_unmatched
from .subject import Subject, optimal

_SIDES = (("lower", "upper"), ("row_lower", "row_upper"), ("first_lower", "first_upper"))
_OwnSets = Sequence[tuple[int, int, OrderedSet]]
_FIGURES = {
    "stochastic": "Stochastic solution (RP)",
    "wait_and_see": "Wait and see (WS)",
    "mean_value": "Mean-value problem (EV)",
    "mean_value_result": "Result of the mean-value solution (EEV)",
    "evpi": "EVPI",
    "vss": "VSS",
}


@dataclass(frozen=True, eq=False, repr=False)
class InformationValue(Shown):
    """The outcome of `value_of_information`. With integers each figure is known only to the gap.

    Attributes:
        evpi: what knowing the scenario in advance would gain; never negative.
        vss: what the stochastic solution gains over the mean-value one; never negative. It is
            infinite if the latter is infeasible in some scenario, and NaN if there is none.
        stochastic: the problem's own optimum (RP).
        wait_and_see: the mean of the scenarios' separate optima (WS).
        mean_value: the optimum with all random data at their means (EV). NaN if that problem
            has none, or if the scenarios differ in shape and so have no mean.
        mean_value_result: the expected objective of the mean-value first stage (EEV).
        infeasible: the scenarios in which the mean-value first stage has no recourse.
        solution: that of the stochastic problem.
    """

    evpi: float
    vss: float
    stochastic: float
    wait_and_see: float
    mean_value: float
    mean_value_result: float
    infeasible: list[str]
    solution: Solution

    def to_frame(self) -> Any:
        """The six figures as a pandas DataFrame, under the names of their attributes."""
        values = [getattr(self, name) for name in _FIGURES]
        return Columns.of({"figure": list(_FIGURES), "value": values}).frame()

    def _summary(self) -> Summary:
        facts = {label: f"{getattr(self, name):.10g}" for name, label in _FIGURES.items()}
        facts |= {"EVPI": f"{self.evpi:.6g}", "VSS": f"{self.vss:.6g}"}
        notes = []
        if self.infeasible:
            failures = counted(len(self.infeasible), "scenario")
            notes.append(f"The mean-value solution fails in {failures}")
        if np.isnan(self.mean_value):
            notes.append("The scenarios differ in shape, or their mean has no optimum")
        return Summary(f"EVPI {facts['EVPI']}, VSS {facts['VSS']}", facts, notes)


@as_task("finding the value of information")
def value_of_information(source: Any, **options: Any) -> InformationValue:
    """Compute EVPI and VSS. The source is left as it was.

    Args:
        source: a `TwoStageProblem`, a Pyomo model or a `ScenarioTree`.
        options: the solver's options, such as `scenarios` and `probabilities`, and `tee`.

    Raises:
        ValueError: if the problem is infeasible or unbounded.
        RuntimeError: if a solve ends without an optimum for another reason.
    """
    subject = Subject(source, options)
    with subject.ranks.together():
        sign, sets = subject.sign, list(own_sets(subject.problem, subject.scenarios))
    solution = optimal(
        subject.solve_own("solving the stochastic problem"), "the stochastic problem"
    )

    with working("solving with perfect information"):
        wait_and_see = _informed_optimum(subject, _wait_and_see(subject, solution, sets))

    mean_value = result = np.nan
    infeasible: list[str] = []
    warn_of_unmatched(subject.scenarios)
    mean = _mean_value(subject, solution, sets)
    plan = mean and subject.solve(mean, "solving the mean-value problem")
    if plan and plan.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        mean_value = optimal(plan, "the mean-value problem").objective
        failure, costs, infeasible = fixed_first_stage(subject, plan.x)
        result = sign * np.inf
        if failure and not infeasible and failure.status is not Status.INFEASIBLE:
            optimal(failure, "the recourse for the mean-value solution")
        if not (infeasible or failure):
            result = float(subject.probabilities() @ costs)

    best = solution.objective
    evpi, vss = np.maximum(sign * np.array([best - wait_and_see, result - best]), 0.0).tolist()
    return InformationValue(evpi, vss, best, wait_and_see, mean_value, result, infeasible, solution)


def _informed_optimum(subject: Subject, informed: TwoStageProblem) -> float:
    """That of the wait-and-see problem, which may be infinite."""
    solution = None
    if subject.is_discrete and not informed.n_linking:
        from .mips import solved_apart

        named = replace(informed, names=subject.scenarios.apart.names)
        y, infeasible, solution = solved_apart(subject, as_minimization(named))
        # Each scenario has a point, so only rounding makes one infeasible. The solve below judges.
        if not solution and not subject.ranks.any(any(map(np.any, infeasible))):
            costs = scenario_costs(scenarios_of(informed), np.zeros(0), y)
            return float(subject.probabilities() @ subject.ranks.concatenate(costs))
    options = {"method": "auto"} if subject.is_discrete else {}
    solution = solution or subject.solve(informed, **options)
    if solution.status is Status.UNBOUNDED:
        return -subject.sign * np.inf
    return optimal(solution, "the wait-and-see problem").objective


def _wait_and_see(subject: Subject, start: Solution, sets: _OwnSets) -> TwoStageProblem:
    """Each scenario with a first stage of its own. Linking rows hold for the expected x."""
    problem, groups = subject.scenarios.apart, []
    first, (m0, n0) = problem.first, problem.first.matrix.shape
    for g, paths, y in zip(problem.groups, subject.scenarios.paths, start.y, strict=True):
        own = {v: getattr(paths if hasattr(paths, v) else first, v) for v in VECTORS}
        m, n = m0 + g.n_rows, n0 + g.n_columns
        rows = (first.matrix, 0, 0), (g.technology, m0, 0), (g.recourse, m0, n0)
        cross = (g.cross_hessian, n0, 0), (g.cross_hessian.T, 0, n0)
        expected = times(g.probability[:, None], problem.linking_matrix)
        groups.append(
            ScenarioGroup(
                g.probability,
                None,
                assembled((m, n), *rows),
                hessian=assembled((n, n), (paths.hessian, 0, 0), (g.hessian, n0, n0), *cross),
                linking=assembled((problem.n_linking, n), (expected, 0, 0), (g.linking, 0, n0)),
                integer=side_by_side(subject.problem.first.integer, _integers(g)),
                terms=united(_informed_terms(first, g)),
                start=side_by_side(start.x, own_values(paths, y)) if subject.nonconvexity else None,
                **{v: side_by_side(own[v], getattr(g, v)) for v in VECTORS},
            )
        )
    whole = subject.problem
    return replace(
        problem,
        first=FirstStage([]),
        groups=groups,
        linking_matrix=None,
        constant=whole.constant,
        names=None,
        sets=[_placed(each, g, s, 0) for g, s, each in sets],
        provenance=whole.provenance,
        outcomes=None,
    )


def _integers(group: ScenarioGroup) -> np.ndarray:
    return np.zeros((1, group.n_columns), dtype=bool) if group.integer is None else group.integer


def _placed(ordered: OrderedSet, group: int, scenario: int, n_first: int) -> OrderedSet:
    """The set in this scenario. Its members below `n_first` are columns of the first stage."""
    later = ordered.members >= n_first
    places = np.where(later, group, FIRST), scenario * later, ordered.members - n_first * later
    return ordered._replace(members=Places(*places))


def _mean_value(subject: Subject, start: Solution, sets: _OwnSets) -> TwoStageProblem | None:
    """One scenario with the mean data, held by the first rank; None if shapes differ.

    A variable is an integer if it is one in any scenario.
    """
    problem, whole, ranks = subject.scenarios.apart, subject.problem, subject.ranks
    held = zip(problem.groups, subject.scenarios.paths, start.y, strict=True)
    mine = [_weighted_sums(group, paths, y) for group, paths, y in held if group.probability.any()]
    parts = [part for each in ranks.gather(mine) for part in each]
    if any(part["shape"] != parts[0]["shape"] or part["terms"] is None for part in parts):
        return None

    def total(name: str) -> Any:
        return sum(part[name] for part in parts)

    data: dict[str, Any] = {name: total(name) for name in (*VECTORS, "start")}
    data["terms"] = _mean_terms([part["terms"] for part in parts])
    for name in ("lower", "upper"):  # over the scenarios that have the variable
        data[name] = data[name] / np.where(total("present") > 0, total("present"), 1.0)
    for name in MATRICES:
        data[name] = assembled(parts[0][name].shape, *((part[name], 0, 0) for part in parts))
    bounds = {side: total(f"first_{side}") / total("mass") for side in ("lower", "upper")}
    data["integer"] = total("integer") > 0
    data |= _whole_bounds(data, data["integer"])
    bounds = _whole_bounds(bounds, whole.first.integer)
    costs = {"cost": whole.first.cost, "hessian": whole.first.hessian}
    return replace(
        problem,
        first=replace(problem.first, **costs, **bounds, integer=whole.first.integer, start=start.x),
        groups=[ScenarioGroup(probability=[1.0], **data)] if ranks.rank == 0 else [],
        constant=whole.constant,
        names=None,
        sets=_common_sets(subject, sets),
        provenance=Provenance("It is the mean of the scenarios."),
    )


def _whole_bounds(bounds: dict[str, Any], integer: np.ndarray) -> dict[str, np.ndarray]:
    """The integers' bounds rounded inwards. The mean of ones may miss one by rounding."""
    lower, upper = bounds["lower"], bounds["upper"]
    return {
        "lower": np.where(integer, np.ceil(lower - INTEGRALITY_TOLERANCE), lower),
        "upper": np.where(integer, np.floor(upper + INTEGRALITY_TOLERANCE), upper),
    }


def _common_sets(subject: Subject, sets: _OwnSets) -> list[OrderedSet]:
    """The mean scenario's sets: those that all scenarios with any probability have. Collective."""
    groups, ranks, n = (
        subject.scenarios.apart.groups,
        subject.ranks,
        subject.problem.first.n_columns,
    )
    mine = {
        (g, s, e.width, tuple(e.members)): e.name for g, s, e in sets if groups[g].probability[s]
    }
    everyone = [(key[2:], name) for part in ranks.gather(mine) for key, name in part.items()]
    counts, likely = Counter(key for key, _ in everyone), np.count_nonzero(subject.probabilities())
    return [
        _placed(OrderedSet(name, width, np.array(members)), 0, 0, n)
        for (width, members), name in dict(everyone).items()
        if counts[width, members] == likely and (ranks.rank == 0 or max(members) < n)
    ]


def _weighted_sums(group: ScenarioGroup, paths: Paths, y: np.ndarray) -> dict[str, Any]:
    likely = np.flatnonzero(group.probability)

    def total(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if len(values) == 1:
            return weights.sum() * values
        terms = np.multiply(weights[likely, None], values[likely], order="C")
        return terms.sum(axis=0, keepdims=True)

    vectors: dict[str, Any] = {name: getattr(group, name) for name in VECTORS}
    vectors |= {"first_lower": paths.lower, "first_upper": paths.upper, "mass": 1.0}
    vectors |= {"start": own_values(paths, y), "present": paths.present}
    vectors["integer"] = _integers(group)
    # Both sides are summed by the same steps, so that rounding cannot part or cross them.
    for low, high in _SIDES:
        vectors[low], vectors[high] = np.broadcast_arrays(vectors[low], vectors[high])
    sums: dict[str, Any] = {
        name: total(np.atleast_2d(values), group.probability) for name, values in vectors.items()
    }
    sums["terms"] = _summed_terms(group)
    sums["shape"] = group.recourse.shape, paths.labels, set(sums["terms"] or ())
    for name in MATRICES:
        stack: MatrixStack = getattr(group, name)
        # Linking coefficients already carry whatever weight they are meant to have.
        weights = 1.0 * (group.probability > 0) if name == "linking" else group.probability
        sums[name] = replace(stack, values=total(stack.values, weights))
    return sums


def _informed_terms(first: FirstStage, group: ScenarioGroup) -> Iterator[NonlinearTerms]:
    """Those of scenarios that each start with a copy of the first stage's columns and rows."""
    for each in first.terms:
        each = each.repeated(np.arange(group.n_scenarios))
        expected = np.where(each.row < OBJECTIVE, group.probability[each.scenario], 1.0)
        yield replace(each, coefficient=each.coefficient * expected)
    for each in group.terms:
        columns = np.where(each.columns < 0, ~each.columns, each.columns + first.n_columns)
        yield replace(each, row=each.row + first.n_rows * (each.row >= 0), columns=columns)


def _summed_terms(group: ScenarioGroup) -> dict[Any, np.ndarray] | None:
    """By formula, rows and columns: the sum over the scenarios of probability times the numbers.

    None if the scenarios do not all have the same terms.
    """
    found, count = {}, group.n_scenarios
    for each in group.terms:
        each = each.take(np.argsort(each.scenario, kind="stable"))
        if np.ptp(np.bincount(each.scenario, minlength=count)):
            return None
        places = np.column_stack([each.row, each.columns]).reshape(count, len(each) // count, -1)
        if (places != places[0]).any():
            return None
        # A linking row's coefficients already carry whatever weight they are meant to have.
        weight = group.probability[each.scenario]
        factor = each.coefficient * np.where(each.row < OBJECTIVE, weight > 0, weight)
        numbers = np.column_stack([factor, weight[:, None] * each.constants])
        key = each.formula, tuple(map(tuple, places[0].tolist()))
        found[key] = numbers.reshape(count, len(each) // count, -1).sum(axis=0)
    return found


def _mean_terms(sums: Sequence[dict[Any, np.ndarray]]) -> Sequence[NonlinearTerms]:
    """The terms of the mean scenario, from `_summed_terms` that have the same keys."""
    found = []
    for key in sums[0]:
        numbers, places = np.sum([each[key] for each in sums], axis=0), np.array(key[1])
        ends = 0 * places[:, 0], places[:, 0], numbers[:, 0], places[:, 1:], numbers[:, 1:]
        found.append(NonlinearTerms(key[0], *ends))
    return united(found)
