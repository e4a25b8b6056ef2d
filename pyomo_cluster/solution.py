"""What a solve returns."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .support.ranks import Ranks

_LISTED_SHAPES = 4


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


@dataclass(frozen=True, eq=False)
class Point:
    """Variables and row duals of the extensive form. Lists hold one (S, n) array per group."""

    x: np.ndarray
    y: list[np.ndarray]
    first_duals: np.ndarray
    scenario_duals: list[np.ndarray]
    linking_duals: np.ndarray


@dataclass(frozen=True)
class Residuals:
    """Relative errors in the optimality conditions, on the problem as it was given."""

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        return float(np.nan_to_num(np.max([self.primal, self.dual, self.gap]), nan=np.inf))


@dataclass(frozen=True)
class Iteration:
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


@dataclass(frozen=True, eq=False)
class Clusters:
    """The last clustering. Each list holds one (S,) array per group.

    Attributes:
        labels: scenarios with the same label shared a cluster, across groups and ranks too.
        alone: whether the scenario had a cluster to itself.
        influence: the norm of the scenario's feature.
    """

    labels: list[np.ndarray]
    alone: list[np.ndarray]
    influence: list[np.ndarray]


def size_in_words(variables: int, rows: int) -> str:
    return f"{variables:,} variable{'s' * (variables != 1)} and {rows:,} row{'s' * (rows != 1)}"


class PieceShape(NamedTuple):
    """`count` pieces that share vector lanes. Each touches `border` nodes of the top."""

    count: int  # type: ignore[assignment]
    variables: int
    rows: int
    border: int


@dataclass(frozen=True)
class Pieces:
    """The units of linear algebra, and the top: the variables and rows that join them."""

    shapes: tuple[PieceShape, ...]
    top_variables: int
    top_rows: int
    by_scenario: bool

    @property
    def count(self) -> int:
        return sum(shape.count for shape in self.shapes)

    def __str__(self) -> str:
        top = size_in_words(self.top_variables, self.top_rows)
        if not self.shapes:
            return f"Pieces: none; all {top} are factored as one matrix"
        how = "as the problem gives them" if self.by_scenario else "cut from the matrix"
        lines = [f"Pieces: {self.count:,}, {how}, joined by a top of {top}"]
        lines += [
            f"  {count:,} of {size_in_words(variables, rows)}, "
            f"each touching {border:,} of the top's"
            for count, variables, rows, border in self.shapes[:_LISTED_SHAPES]
        ]
        if rest := self.shapes[_LISTED_SHAPES:]:
            lines.append(f"  {sum(s.count for s in rest):,} of {len(rest):,} other shape(s)")
        return "\n".join(lines)


@dataclass(frozen=True)
class Structure:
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

    def __str__(self) -> str:
        lines = [f"Scenarios: {self.scenarios:,}" if self.scenarios else "Scenarios: none"]
        lines += [f"  {line}" for line in self.evidence.splitlines()]
        return "\n".join([*lines, str(self.pieces)] if self.pieces else lines)


@dataclass(frozen=True, eq=False)
class Solution:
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
        clusters: `labels`, `alone` and `influence` by scenario, if scenarios were clustered.
        timings: seconds by phase, and in `total`.
        structure: the scenarios with the evidence for them, and the pieces.
        is_local: whether the problem is nonlinear or nonconvex. Then "optimal" means locally
            optimal, and "infeasible" and "unbounded" have no proof.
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
    _feasible: bool = field(default=False, repr=False)

    @property
    def krylov_iterations(self) -> int:
        """Krylov iterations over the whole solve."""
        return sum(line.krylov_iterations for line in self.history)

    @property
    def krylov_solves(self) -> int:
        """Linear systems that a Krylov method solved."""
        return sum(line.krylov_solves for line in self.history)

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
