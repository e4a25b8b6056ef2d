"""The one problem form: every input becomes it, and every method consumes it.

    min   c'x + x'Q0 x/2 + constant + sum_s p_s (q_s'y_s + y_s'Q_s y_s/2 + y_s'R_s x)
    s.t.  A x                  in [l, u]        first stage
          T_s x + W_s y_s      in [l_s, u_s]    each scenario
          F x + sum_s F_s y_s  in [l_F, u_F]    linking rows
          bounds on x and y_s

The readers of models may add nonlinear terms to the objective and to any row. Each stage keeps its
`NonlinearTerms` in `terms`. Its `start` has the model's values, with NaN where there is none, for a
nonlinear method or a warm start.

The constructors check shapes and normalise: a scenario vector becomes (1, n) if shared and
(S, n) if not, and every matrix becomes a `MatrixStack`.

Inside the solver a stage has one type. `stages_of` gives the first stage as a group of one
scenario, with A as its `recourse` and F as its `linking`. `with_stages` is the way back.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..errors import InputError
from ..support.display import Shown, Summary
from ..support.matrices import MatrixStack, as_floats
from ..support.names import Names
from ..support.spelling import with_suggestions
from ..support.words import counted, size_in_words
from .coercion import DEFAULT_SIDES, as_hessian, as_table, fitted_group, matrix_shape, normal_table
from .solution import Solution, by_name, solution_of

FIRST = -1
"""The group, or the scenario, of whatever belongs to the first stage."""

TOP = 0
"""The first stage's place among the stages."""

T = TypeVar("T")

_LISTED_GROUPS = 5

VECTORS = ("cost", *DEFAULT_SIDES)
"""The fields of a stage that have a number for each variable or row."""


@with_suggestions
@dataclass(frozen=True, eq=False, repr=False)
class FirstStage(Shown):
    """The decisions x that all scenarios share, with their own cost and rows.

    Args:
        cost: c, shape (n,).
        matrix: A, dense or sparse, shape (m, n); None for no rows.
        row_lower, row_upper: sides of the rows, (m,) or scalar; by default none.
        lower, upper: bounds on x, (n,) or scalar; by default x >= 0.
        hessian: Q0, shape (n, n), both triangles.
        integer: mask of the integer variables.

    The fields `terms` and `start` are filled by the readers, and are no part of the public
    interface.
    """

    cost: Any
    matrix: Any = None
    row_lower: Any = None
    row_upper: Any = None
    lower: Any = None
    upper: Any = None
    hessian: Any = None
    integer: Any = None
    terms: Any = field(default=(), kw_only=True)
    start: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        n = as_floats(self.cost, "the first stage's cost").size
        m = matrix_shape(self.matrix)[0]
        for name in VECTORS:
            size = m if name.startswith("row") else n
            what = f"the first stage's {name}"
            _set(self, name, as_table(getattr(self, name), name, size, 1, what)[0])
        _set(self, "matrix", MatrixStack.of(self.matrix, (m, n), 1, "the first stage's matrix"))
        _set(self, "hessian", as_hessian(self.hessian, n, 1, "the first stage's hessian"))
        _set(self, "integer", as_table(self.integer, "integer", n, 1, "integer")[0] != 0)

    @property
    def n_columns(self) -> int:
        """The number of variables."""
        return len(self.cost)

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.row_lower)

    def _summary(self) -> Summary:
        return Summary(size_in_words(self.n_columns, self.n_rows))


@with_suggestions
@dataclass(frozen=True, eq=False, repr=False)
class ScenarioGroup(Shown):
    """S scenarios of one shape. A vector is (n,) or (S, n); a matrix is one, or S of them.

    Args:
        probability: p, shape (S,); zeros are allowed.
        technology: T, shape (m, first-stage columns); None for zeros.
        recourse: W, shape (m, n).
        cost: q, not weighted by probability.
        row_lower, row_upper: sides of the rows; by default none.
        lower, upper: bounds on y; by default y >= 0.
        hessian: Q, shape (n, n), both triangles.
        cross_hessian: R, shape (n, first-stage columns).
        linking: F_s, shape (linking rows, n). Probabilities are not applied to it.
        integer: mask of the integer variables. It is None if there are none.

    The fields `terms` and `start` are filled by the readers, and are no part of the public
    interface.
    """

    probability: Any
    technology: Any
    recourse: Any
    cost: Any
    row_lower: Any = None
    row_upper: Any = None
    lower: Any = None
    upper: Any = None
    hessian: Any = None
    cross_hessian: Any = None
    linking: Any = None
    integer: Any = None
    terms: Any = field(default=(), kw_only=True)
    start: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        probability = np.atleast_1d(as_floats(self.probability, "probability"))
        if probability.ndim != 1:
            raise InputError("probability must be a vector, with one entry per scenario")
        _set(self, "probability", probability)
        count = len(probability)
        m, n = matrix_shape(self.recourse)
        if self.recourse is None:
            m, n = matrix_shape(self.technology)[0], np.atleast_1d(self.cost).shape[-1]
        _set(self, "recourse", MatrixStack.of(self.recourse, (m, n), count, "recourse"))
        for name in VECTORS:
            size = m if name.startswith("row") else n
            what = f"a scenario group's {name}"
            _set(self, name, as_table(getattr(self, name), name, size, count, what))
        _set(self, "hessian", as_hessian(self.hessian, n, count, "a scenario group's hessian"))
        for name in ("technology", "cross_hessian", "linking"):
            data = getattr(self, name)
            if data is not None:
                _set(self, name, MatrixStack.of(data, matrix_shape(data), count, name))
        if self.integer is not None:
            mask = as_table(self.integer, "integer", n, count, "a scenario group's integer") != 0
            _set(self, "integer", mask if mask.any() else None)

    @property
    def n_scenarios(self) -> int:
        """The number of scenarios, S."""
        return len(self.probability)

    @property
    def n_columns(self) -> int:
        """The number of variables in one scenario."""
        return self.recourse.shape[1]

    @property
    def n_rows(self) -> int:
        """The number of rows in one scenario."""
        return self.recourse.shape[0]

    def _summary(self) -> Summary:
        size = size_in_words(self.n_columns, self.n_rows)
        return Summary(f"{counted(self.n_scenarios, 'scenario')} of {size}")


Stage = ScenarioGroup
"""A group, or the first stage as a group of one."""


class Places(NamedTuple):
    """Variable k is `y[group[k]][scenario[k], column[k]]`, or `x[column[k]]` in group FIRST."""

    group: np.ndarray
    scenario: np.ndarray
    column: np.ndarray


class OrderedSet(NamedTuple):
    """A special ordered set: at most `width` of its members are not zero, and they are adjacent.

    `members` are in order, as `Places` in a problem, and as columns in a single matrix.
    """

    name: str
    width: int
    members: Any


@dataclass(frozen=True)
class Provenance:
    """What a reader knows of the user's scenarios, for the log and `Solution.structure`.

    Attributes:
        evidence: where the scenarios and their probabilities come from, in whole sentences.
        scenarios: the count over all ranks, where the groups hold whole subtrees of them.
    """

    evidence: str = ""
    scenarios: int | None = None


class Outcomes(Protocol):
    """A reader's frozen record of the user's scenarios, where the groups' rows do not show them.

    It holds only what the reader had at hand, so a plain solve pays nothing for it.
    """

    def scenarios(self, problem: TwoStageProblem) -> Any:
        """The `Scenarios` of the problem that was read, or of a copy with other numbers."""


@with_suggestions
@dataclass(frozen=True, eq=False, repr=False)
class TwoStageProblem(Shown):
    """A first stage and any number of scenario groups.

    Args:
        first: the `FirstStage`.
        groups: the `ScenarioGroup` objects. Probabilities are used as given.
        linking_matrix: F, shape (linking rows, first-stage columns); None for zeros.
        linking_lower, linking_upper: sides of the linking rows; by default none.
        constant: added to the objective.
        maximize: maximise the objective, which must then be concave.
        names: for messages, a dict with any of the lists ``columns``, ``rows`` and
            ``linking_rows``, and, with one list per group, ``scenarios``,
            ``scenario_columns`` and ``scenario_rows``.
        comm: an mpi4py communicator. Each rank then passes the same first stage, linking
            sides and constant, and its own scenarios only (possibly none).

    The fields `sets`, `provenance`, `outcomes` and `accuracy` are filled by the package, and are no
    part of the public interface.
    """

    first: FirstStage
    groups: Sequence[ScenarioGroup] = ()
    _: KW_ONLY
    linking_matrix: Any = None
    linking_lower: Any = None
    linking_upper: Any = None
    constant: float = 0.0
    maximize: bool = False
    names: Any = None
    comm: Any = None
    sets: Sequence[OrderedSet] = ()
    provenance: Provenance = Provenance()
    outcomes: Outcomes | None = None
    # How far, relatively, the rounding of a plan that has been moved into the sides may move them.
    accuracy: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.first, FirstStage) or isinstance(self.groups, ScenarioGroup):
            raise InputError(
                "a TwoStageProblem takes a FirstStage and a list of groups, as in "
                "TwoStageProblem(first, [group])"
            )
        n = self.first.n_columns
        matrices = [self.linking_matrix, *(group.linking for group in self.groups)]
        sides = [side for side in (self.linking_lower, self.linking_upper) if side is not None]
        k = max(
            [matrix_shape(matrix)[0] for matrix in matrices] + [np.size(side) for side in sides]
        )
        _set(self, "linking_matrix", MatrixStack.of(matrices[0], (k, n), 1, "linking_matrix"))
        for side in ("lower", "upper"):
            name = f"linking_{side}"
            _set(self, name, as_table(getattr(self, name), f"row_{side}", k, 1, name)[0])
        _set(
            self,
            "groups",
            tuple(fitted_group(group, g, n, k) for g, group in enumerate(self.groups)),
        )
        if self.names is None or isinstance(self.names, Mapping):
            _set(self, "names", Names(**(self.names or {})))

    @property
    def n_linking(self) -> int:
        """The number of linking rows."""
        return len(self.linking_lower)

    @property
    def n_scenarios(self) -> int:
        """The number of scenarios on this rank."""
        return sum(group.n_scenarios for group in self.groups)

    @property
    def is_quadratic(self) -> bool:
        """Whether the objective has quadratic terms, as far as this rank's scenarios show."""
        terms = (group.hessian.nnz + group.cross_hessian.nnz for group in self.groups)
        return bool(self.first.hessian.nnz or any(terms))

    @with_suggestions
    def to_frame(self, solution: Solution, *, duals: bool = False) -> Any:
        """A solution's values, or its duals, as a pandas DataFrame by scenario and name.

        The first stage and the linking rows come first, under the scenario "first stage".
        """
        solution = own_solution(self, solution)
        if not solution._has_a_plan:
            raise InputError(f"the solution holds no optimum: {solution.message}")
        if duals and solution._discrete:
            raise InputError("a problem with integer variables has no duals")
        return by_name(self.names, solution, duals).frame()

    def _summary(self) -> Summary:
        groups = [group._summary().headline for group in self.groups]
        listed = [*groups[:_LISTED_GROUPS], *["..."] * (len(groups) > _LISTED_GROUPS)]
        facts = {
            "Sense": "maximise" if self.maximize else "minimise",
            "First stage": self.first._summary().headline,
            "Scenarios": "\n  ".join(listed) or "none",
            "Linking constraints": f"{self.n_linking:,}" if self.n_linking else "",
        }
        size = size_in_words(*size_of(self))
        return Summary(f"{counted(self.n_scenarios, 'scenario')}, with {size} in all", facts)


def own_solution(problem: TwoStageProblem, given: Any) -> Solution:
    """The solution that a public function was given, which must have the problem's shape."""
    solution = solution_of(given)
    shapes = [(problem.first.n_columns,), *((g.n_scenarios, g.n_columns) for g in problem.groups)]
    if [values.shape for values in (solution.x, *solution.y)] != shapes:
        raise InputError(
            "this is not a solution of this problem; give what solve(problem) returned, which "
            "under MPI is the one that this rank got, without gathering it"
        )
    return solution


def size_of(problem: TwoStageProblem) -> tuple[int, int]:
    """The numbers of variables and of rows, with this rank's scenarios."""
    first, groups = problem.first, problem.groups
    return (
        first.n_columns + sum(group.n_scenarios * group.n_columns for group in groups),
        first.n_rows + problem.n_linking + sum(g.n_scenarios * g.n_rows for g in groups),
    )


def stages_of(problem: TwoStageProblem) -> list[Stage]:
    """The first stage as a group of one scenario, and then the groups."""
    first, top = problem.first, object.__new__(Stage)
    m, n = first.matrix.shape
    vars(top).update(
        {name: getattr(first, name)[None] for name in VECTORS},
        probability=np.ones(1),
        technology=MatrixStack.zeros((m, n)),
        recourse=first.matrix,
        hessian=first.hessian,
        cross_hessian=MatrixStack.zeros((n, n)),
        linking=problem.linking_matrix,
        integer=first.integer[None] if first.integer.any() else None,
        terms=first.terms,
        start=None if first.start is None else np.atleast_2d(first.start),
    )
    return [top, *problem.groups]


def with_stages(
    problem: TwoStageProblem, stages: Sequence[Stage], **fields: Any
) -> TwoStageProblem:
    """The problem with other stages and `fields`. New first-stage columns are in no scenario."""
    top, *groups = stages
    n = top.n_columns
    first = unchecked(
        problem.first,
        **{name: getattr(top, name)[0] for name in VECTORS},
        matrix=top.recourse,
        hessian=top.hessian,
        integer=np.zeros(n, dtype=bool) if top.integer is None else top.integer[0],
        terms=top.terms,
        start=None if top.start is None else top.start[0],
    )
    for g, group in enumerate(groups):
        technology, cross = (m.resized(columns=n) for m in (group.technology, group.cross_hessian))
        if technology is not group.technology or cross is not group.cross_hessian:
            groups[g] = unchecked(group, technology=technology, cross_hessian=cross)
    return unchecked(problem, first=first, groups=(*groups,), linking_matrix=top.linking, **fields)


def with_vectors(stage: Stage, **tables: np.ndarray) -> Stage:
    """The stage with other costs, bounds or sides, which are (1, n) or (S, n) arrays."""
    return unchecked(stage, **{name: normal_table(table, name) for name, table in tables.items()})


def unchecked(item: T, **fields: Any) -> T:
    """As `dataclasses.replace`, for fields that are as the constructor would leave them."""
    copy = object.__new__(type(item))
    vars(copy).update(vars(item), **fields)
    return copy


def is_nonlinear(problem: TwoStageProblem) -> bool:
    """Whether there are nonlinear terms, as far as this rank's scenarios show."""
    return bool(problem.first.terms or any(group.terms for group in problem.groups))


def has_discrete_recourse(problem: TwoStageProblem) -> bool:
    """Whether one of this rank's scenarios has an integer, or a member of an ordered set."""
    return any(g.integer is not None and g.n_scenarios for g in problem.groups) or any(
        (each.members.group != FIRST).any() for each in problem.sets
    )


def is_discrete(problem: TwoStageProblem) -> bool:
    """Whether there are integers or ordered sets, as far as this rank's scenarios show."""
    return bool(problem.first.integer.any() or problem.sets or has_discrete_recourse(problem))


def distinct_sets(sets: Iterable[OrderedSet]) -> list[OrderedSet]:
    """The sets of a problem, without those that repeat an earlier one."""
    found: dict[tuple[int, bytes], OrderedSet] = {}
    for each in sets:
        found.setdefault((each.width, np.array(each.members).tobytes()), each)
    return list(found.values())


def _set(instance: object, name: str, value: object) -> None:
    object.__setattr__(instance, name, value)
