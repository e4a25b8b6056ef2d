"""Strategies that solve with the Schur complement by a Krylov method, and never form it.

Their preconditioners are exact on the scenario blocks, so the whole system's residual is that
of the first stage (Zavala 2013, Theorem 3). The Krylov vectors are therefore of first-stage
size, and a product costs one batched solve.
"""

from __future__ import annotations

import numpy as np

from ..core.run import Run
from ..errors import OptionError
from ..kernels.pivots import Regularization
from ..structure.cost import SOLVES, Costs
from .costs import block_costs, krylov_step_cost, vector_cost
from .families import families_of
from .krylov import METHODS, Krylov, ProjectedCG
from .reduced import Reduced
from .system import KKTSystem

KRYLOV_LIMIT = 100
"""Iterations of one solve after which the preconditioner is rebuilt from more scenarios."""

_RECYCLED_EFFORT = 3.2
"""The first solve of an iteration builds the subspace, so later ones are that much cheaper."""

_ATTAINABLE, _NOISY, _USABLE, _LOOSEST = 1e-14, 1e-10, 1e-3, 0.1
_SHORT_SOLVE = 15
_GROWTH_PAYS = 6.0
"""Krylov work, in preconditioner set-ups, from which twice the scenarios are expected to pay."""


def krylov_tolerance(run: Run, needed: float, rhs_norm: float) -> float:
    """The residual to stop at: the user's share of the right-hand side, or what is needed."""
    share = run.options.krylov_tol
    if isinstance(share, float):
        return share * rhs_norm
    return max(min(needed, _LOOSEST * rhs_norm), _ATTAINABLE * rhs_norm)


class OverBudget(Exception):
    """A Krylov solve has failed, and trying it again would pass the strategy's `budget`."""


class Preconditioned(Reduced):
    """Subclasses give `build`, `precondition` and `preconditioner_costs`.

    `kept` is the number of scenarios that the next preconditioner is to hold, and `budget` the
    work per iteration at which another strategy would take over.
    """

    def __init__(self, system: KKTSystem, run: Run) -> None:
        super().__init__(system, run)
        if run.options.krylov == "ppcg" and (system.root.pattern.sign[system.border] < 0).any():
            raise OptionError(
                "krylov='ppcg' needs the first stage's rows to be exact in the preconditioner, "
                "and linking rows are not; use gmres, bicgstab or qmr"
            )
        self.families = families_of(system)
        self._blocks, self._vectors = block_costs(system, False), vector_cost(system)
        compression = run.options.compression
        if isinstance(compression, float):
            self.kept = max(1, round((1.0 - compression) * system.scenarios))
        else:
            self.kept = self.first_count()
        self.budget = np.inf
        self._krylov: Krylov | None = None
        self._iterations_before = 0

    def first_count(self) -> int:
        """How many scenarios to start with under `compression="auto"`. `__init__` asks for it.

        With all of them, which is the default, none are ever added.
        """
        return self.system.scenarios

    def build(self, rhs: np.ndarray) -> None:
        """Set up the preconditioner from `kept` scenarios. `rhs` is the first to be solved for."""
        raise NotImplementedError

    def precondition(self, vector: np.ndarray) -> np.ndarray:
        """Solve with the approximate Schur complement."""
        raise NotImplementedError

    def preconditioner_costs(self) -> Costs:
        """Building it from `kept` scenarios, and applying it."""
        raise NotImplementedError

    def grow(self) -> bool:
        """Keep more scenarios from now on, if there are more."""
        if self.kept >= self.system.scenarios:
            return False
        self.kept = min(2 * self.kept, self.system.scenarios)
        return True

    def iteration_cost(self, krylov_iterations: float) -> float:
        """The work of an interior-point iteration with this many Krylov iterations."""
        own = self.preconditioner_costs()
        direct = Costs(self._blocks.factor + own.factor, 2 * self._blocks.solve + self._vectors)
        step = krylov_step_cost(self.system, self._blocks.solve + own.solve)
        return direct.iteration + krylov_iterations * step

    def exceeds_budget(self, more: int = 0) -> bool:
        """Whether this iteration, with `more` Krylov iterations, costs more than `budget`."""
        spent = self.krylov_iterations - self._iterations_before
        return self.iteration_cost(spent + more) > self.budget

    def start_iteration(self) -> None:
        """Drop the last preconditioner, and keep more if its Krylov work was out of proportion."""
        spent = self.krylov_iterations - self._iterations_before
        self._krylov, self._iterations_before = None, self.krylov_iterations
        if self.run.options.compression == "auto" and spent > _SHORT_SOLVE * SOLVES:
            own = self.preconditioner_costs()
            step = krylov_step_cost(self.system, self._blocks.solve)
            if spent * (step - own.solve) > _GROWTH_PAYS * own.factor:
                self.grow()

    def factor(self, regularization: Regularization) -> None:
        self.start_iteration()
        self.factor_blocks(regularization)

    def solve_first_stage(self, rhs: np.ndarray, tolerance: float) -> np.ndarray:
        size = float(np.linalg.norm(rhs))
        tolerance = krylov_tolerance(self.run, tolerance, size)
        self.krylov_solves += 1
        while True:
            if self._krylov is None:
                with self.run.phase("preconditioner"):
                    self.build(rhs)
                self._krylov = self._new_krylov()
            with self.run.phase("krylov"):
                result = self._krylov.solve(rhs, tolerance, KRYLOV_LIMIT)
            self.krylov_iterations += result.iterations
            # An early stop or a tiny residual is due to rounding, which more would not mend.
            share = _NOISY if result.iterations >= KRYLOV_LIMIT else _USABLE
            enough = max(tolerance, share * size)
            if not result.residual > enough or self.run.limit_reached():
                return result.solution
            if self.exceeds_budget(KRYLOV_LIMIT):
                raise OverBudget
            if not self.grow():
                return result.solution
            self._krylov = None

    def _new_krylov(self) -> Krylov:
        def precondition(vector: np.ndarray) -> np.ndarray:
            with self.run.phase("first stage"):
                return self.precondition(vector)

        parts = (self.schur_product, precondition, np.dot)
        if self.run.options.krylov != "ppcg":
            return METHODS[self.run.options.krylov](*parts)
        root = self.system.root.pattern
        return ProjectedCG(*parts, (root.sign < 0) & ~root.soft, self.root_product)

    def effort(self) -> float:
        return _RECYCLED_EFFORT
