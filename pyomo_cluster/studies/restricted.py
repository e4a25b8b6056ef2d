"""Restricted recourse (Beraldi, Musmanno and Triki 2000): cost against dispersion.

Each round confines the chosen recourse variables of all scenarios to one cube, whose centre z
joins the first stage. A row `y_j - z_j` in [-width/2, width/2] has a single recourse entry, so
the block ordering eliminates it first and it only adds to y_j's diagonal: their (14) to (18).
Rounds differ in those rows' sides alone, so they share one symbolic analysis.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.problem import FIRST, TOP, ScenarioGroup, TwoStageProblem, stages_of
from ..core.reshaping import enlarged, selection, with_columns, with_rows
from ..core.scenario_paths import Paths
from ..core.solution import Solution, Status
from ..errors import InputError
from ..support.display import Shown, Summary
from ..support.matrices import MatrixStack
from ..support.progress import as_task
from ..support.spelling import suggestion_or_list
from ..support.tables import Columns, Table
from ..support.words import counted
from .scenarios import own_values, warn_of_unmatched
from .subject import Subject, checked, optimal

_DEFAULT_SHARE = 0.01
_LEAST_DISPERSION = 1e-6
_FIGURES = ("cost", "dispersion", "width")


@dataclass(frozen=True, eq=False, repr=False)
class FrontierPoint(Shown):
    """One round of `restricted_recourse`.

    Attributes:
        cost: the optimal objective.
        dispersion: the expected Euclidean distance of the chosen variables from their mean.
        width: the side of the cube that they were confined to; infinite in the first round.
        solution: in the source's own shape.
    """

    cost: float
    dispersion: float
    width: float
    solution: Solution

    def _summary(self) -> Summary:
        figures = (f"{name} {getattr(self, name):.6g}" for name in _FIGURES)
        return Summary(", ".join(figures))


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Shown):
    """The rounds of `restricted_recourse`, from the unrestricted optimum on.

    Attributes:
        points: a `FrontierPoint` for each round that has an optimum.
        stopped: "tolerance", "max_rounds", or the status of the round after the last point,
            which is "infeasible" when the recourse can be restricted no further.
    """

    points: list[FrontierPoint]
    stopped: str
    _translation: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """The model stays behind, since few models can be pickled."""
        return vars(self) | {"_translation": None}

    def __copy__(self) -> Frontier:
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Frontier:
        return replace(self, points=deepcopy(self.points, memo))

    @property
    def costs(self) -> np.ndarray:
        """The cost of each point."""
        return np.array([point.cost for point in self.points])

    @property
    def dispersions(self) -> np.ndarray:
        """The dispersion of each point."""
        return np.array([point.dispersion for point in self.points])

    def load(self, index: int = -1) -> None:
        """Write a point's values and duals onto the model or the tree."""
        if self._translation is None:
            raise InputError(
                "the frontier has no model to load onto, since it is that of a TwoStageProblem or "
                "was pickled; use points[k].solution"
            )
        if not -len(self.points) <= index < len(self.points):
            raise IndexError(f"the frontier has {counted(len(self.points), 'point')}, from 0")
        self._translation.load(self.points[index].solution)

    def to_frame(self) -> Any:
        """A pandas DataFrame of each round's `cost`, `dispersion` and `width`."""
        return self._columns().frame()

    def _columns(self) -> Columns:
        figures = {name: [getattr(point, name) for point in self.points] for name in _FIGURES}
        return Columns.of({"round": range(len(self.points)), **figures})

    def _summary(self) -> Summary:
        columns = self._columns()
        table = Table(columns.titles, columns.rows(), ".8g")
        return Summary(counted(len(self.points), "point"), {"Stopped": self.stopped}, table=table)


@as_task("restricting the recourse")
def restricted_recourse(
    source: Any,
    variables: Any = None,
    *,
    tolerance: float | None = None,
    factor: float = 0.9,
    max_rounds: int = 50,
    **options: Any,
) -> Frontier:
    """Trace what it costs to make the recourse vary less between scenarios.

    The source is left as it was until `Frontier.load` is called.

    Args:
        source: a `TwoStageProblem`, a Pyomo model or a `ScenarioTree`.
        variables: the recourse variables to restrict, as Pyomo variables or names, or for a
            problem as names or column numbers. By default all.
        tolerance: the dispersion to stop at. By default 1% of the unrestricted one.
        factor: each cube's side, as a share of the largest range in the round before.
        max_rounds: the most restricted rounds.
        options: the solver's options, such as `scenarios` and `probabilities`, and `tee`.

    Raises:
        ValueError: if the unrestricted problem is infeasible or unbounded.
        RuntimeError: if its solve ends without an optimum for another reason.
    """
    factor = checked("factor", factor, lambda v: 0 < v < 1, "a number in (0, 1), such as 0.9")
    whole = "a whole number, 0 or more"
    rounds = checked("max_rounds", max_rounds, lambda v: v >= 0 and v.is_integer(), whole)
    if tolerance is not None:
        tolerance = checked("tolerance", tolerance, lambda v: v >= 0, "a number, 0 or more")
    subject = Subject(source, options, ("variables", "tolerance", "factor", "max_rounds"))
    with subject.ranks.together():
        columns, labels = _chosen_columns(subject, variables)
    warn_of_unmatched(subject.scenarios)
    solution = optimal(subject.solve_own(), "the unrestricted problem")
    points: list[FrontierPoint] = []
    width = np.inf
    while solution.status is Status.OPTIMAL:
        each = zip(subject.scenarios.paths, solution.y, columns, strict=True)
        values = [own_values(paths, y)[:, chosen] for paths, y, chosen in each]
        dispersion, size = _dispersion(subject, values, len(labels))
        points.append(FrontierPoint(solution.objective, dispersion, width, solution))
        if tolerance is None:
            tolerance = max(_DEFAULT_SHARE * dispersion, _LEAST_DISPERSION * (1 + size))
        if dispersion <= tolerance or len(points) > rounds:
            stopped = "tolerance" if dispersion <= tolerance else "max_rounds"
            return Frontier(points, stopped, subject.translation)
        least, most = _extremes(subject, values, values, len(labels))
        width = factor * min(float((most - least).max()), width)
        task = f"restricting the recourse, round {len(points)}"
        solution = subject.solve_enlarged(_restricted(subject, columns, labels, width), task)
    return Frontier(points, str(solution.status), subject.translation)


def _restricted(
    subject: Subject, columns: list[np.ndarray], labels: list[str], width: float
) -> TwoStageProblem:
    """Their (RRSP). z keeps within the variables' bounds, the widest if they are random."""
    problem = subject.problem
    pairs = list(zip(subject.scenarios.apart.groups, columns, strict=True))
    lower = [group.lower[:, chosen] for group, chosen in pairs]
    upper = [group.upper[:, chosen] for group, chosen in pairs]
    bounds = _extremes(subject, lower, upper, len(labels))
    first = with_columns(stages_of(problem)[TOP], np.zeros(len(labels)), *bounds)
    added, groups, rows = [f"the restriction of {label}" for label in labels], [], []
    for group, paths, chosen in zip(problem.groups, subject.scenarios.paths, columns, strict=True):
        confined, centres = _confined(group, paths, chosen, width)
        groups.append(confined)
        rows.append([added[k] for k in centres])
    return enlarged(problem, [first, *groups], added, rows)


def _confined(
    group: ScenarioGroup, paths: Paths, chosen: np.ndarray, width: float
) -> tuple[ScenarioGroup, np.ndarray]:
    """The group with a row for each of its columns that a chosen variable has, and the rows' z."""
    count, n_first = len(chosen), group.technology.shape[1]
    keys = (paths.columns[:, chosen] + 1) * count + np.arange(count)
    pairs, place = np.unique(keys, return_inverse=True)
    column, centre = pairs // count - 1, pairs % count
    half = np.full((group.n_scenarios, len(pairs)), np.inf)
    half[paths.rows[:, None], place.reshape(keys.shape)] = width / 2
    rows = np.flatnonzero(column >= 0)  # a variable that a scenario lacks counts as zero
    shape = len(pairs), group.n_columns
    recourse = MatrixStack.from_entries(shape, rows, column[rows], np.ones(len(rows)))
    technology = -selection(n_first + centre, n_first + count)
    return with_rows(group, technology, recourse, -half, half), centre


def _dispersion(subject: Subject, values: list[np.ndarray], count: int) -> tuple[float, float]:
    """Their (2), and the norm of the mean (1)."""
    pairs = [
        (g.probability, v) for g, v in zip(subject.scenarios.apart.groups, values, strict=True)
    ]
    mean = subject.ranks.sum(sum((p @ v for p, v in pairs), np.zeros(count)))
    distance = sum(p @ np.linalg.norm(v - mean, axis=1) for p, v in pairs)
    return subject.ranks.sum(float(distance)), float(np.linalg.norm(mean))


def _extremes(
    subject: Subject, low: list[np.ndarray], high: list[np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's least value in `low` and greatest in `high`, over all groups and ranks."""

    def greatest(arrays: Iterable[np.ndarray]) -> np.ndarray:
        tops = [array.max(axis=0, initial=-np.inf) for array in arrays]
        return subject.ranks.max(np.max([np.full(count, -np.inf), *tops], axis=0))

    return -greatest(-array for array in low), greatest(high)


def _chosen_columns(subject: Subject, variables: Any) -> tuple[list[np.ndarray], list[str]]:
    """For each group the restricted variables' columns, in one order, and their names.

    The variables of arrays correspond by position if all groups have equally many. All others
    correspond by name.
    """
    problem, ranks = subject.scenarios.apart, subject.ranks
    names = [
        [problem.names.scenario_column(g, 0, j) for j in range(group.n_columns)]
        for g, group in enumerate(problem.groups)
    ]
    every_group = [each for part in ranks.gather(names) for each in part]
    labelled = ranks.any(any(paths.labels for paths in subject.scenarios.paths))
    by_position = not labelled and len({len(each) for each in every_group}) == 1
    places = _places(subject, variables, names)
    mine: list[Any] = [j if by_position else names[g][j] for g, j in places]
    keys = list(dict.fromkeys(key for part in ranks.gather(mine) for key in part))
    if not keys:
        raise InputError("there is no recourse variable to restrict; name at least one")
    if by_position:
        return [np.array(keys) for _ in names], [every_group[0][j] for j in keys]
    columns = []
    for g, own in enumerate(names):
        position = {name: j for j, name in enumerate(own)}
        if missing := [key for key in keys if key not in position]:
            raise InputError(
                f"scenario '{problem.names.scenario(g, 0)}' has no variable {missing[0]}, so that "
                "has no dispersion; choose variables that all scenarios have under one name"
            )
        columns.append(np.array([position[key] for key in keys]))
    return columns, keys


def _places(subject: Subject, variables: Any, names: list[list[str]]) -> list[tuple[int, int]]:
    """The group and the column of each of the chosen variables on this rank."""
    everything = [(g, j) for g, own in enumerate(names) for j in range(len(own))]
    if variables is None:
        return everything
    if not isinstance(variables, list | tuple | set | range | np.ndarray):
        variables = [variables]
    problem = subject.problem
    marked = [np.zeros((g.n_scenarios, g.n_columns), dtype=bool) for g in problem.groups]
    places = set()
    if subject.translation is not None:
        found = subject.translation.locate(variables)
        if len(shared := found.column[found.group == FIRST]):
            raise InputError(
                f"{problem.names.column(shared[0])} is a first-stage variable, the same in all "
                "scenarios; choose recourse variables"
            )
        for g, mask in enumerate(marked):
            mask[found.scenario[found.group == g], found.column[found.group == g]] = True
    else:
        columns = [(g, j) for g, mask in enumerate(marked) for j in range(mask.shape[1])]
        for wanted in variables:
            by_number = isinstance(wanted, numbers.Integral)
            matches = [
                (g, j)
                for g, j in columns
                if wanted == (j if by_number else problem.names.scenario_column(g, 0, j))
            ]
            in_leaves = {(g, j) for g, j in everything if not by_number and names[g][j] == wanted}
            if not subject.ranks.any(len(matches) + len(in_leaves)):
                raise InputError(
                    f"{wanted!r} is neither the name nor the column number of a recourse variable"
                    + suggestion_or_list(wanted, (n for own in names for n in own), "there are")
                )
            places |= in_leaves
            for g, j in matches:
                marked[g][:, j] = True
    for g, (paths, mask) in enumerate(zip(subject.scenarios.paths, marked, strict=True)):
        places |= {(g, j) for j in np.flatnonzero(own_values(paths, mask).any(axis=0)).tolist()}
    return sorted(places)
