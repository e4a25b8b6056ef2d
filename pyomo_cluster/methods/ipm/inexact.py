"""Algorithm IP-CLUSTER of Zavala (2013): steps straight from the compressed system."""

from __future__ import annotations

import math

import numpy as np

from ...core.run import Run
from ...kkt.strategies.cluster import Cluster
from ...kkt.system import KKTSystem
from .iterate import Progress
from .mehrotra import Step, StepRule, predictor_corrector
from .newton import Newton

_MERIT_RATIO = 0.95
"""Zavala's eta: the share of the merit function that an accepted step may leave."""

_GROWTH_STEPS = 6
"""The cluster count reaches the scenario count in this many equal steps."""

_DEFAULT_COMPRESSION = 0.75


class Compressed(Cluster):
    """Solves with Zbar in place of Z, which is system (15).

    `residual` is the norm of (21) for the last direction, and `predicted` that for the step that
    the clusters were made from. While it is `starting`, it solves in full.
    """

    name = "cluster"
    default_features = "previous_step"
    matches_stiffness = False

    def __init__(self, system: KKTSystem, run: Run) -> None:
        super().__init__(system, run)
        self.fewest = self.kept
        self.residual = self.predicted = 0.0
        self._built = 0
        self.starting = True

    def first_count(self) -> int:
        return max(1, round((1.0 - _DEFAULT_COMPRESSION) * self.system.scenarios))

    def start_iteration(self) -> None:
        super().start_iteration()
        self.kept, self._built = self.fewest, 0

    def grow(self) -> bool:
        total = self.system.scenarios
        if self.kept >= total:
            return False
        self.kept = min(total, self.kept + math.ceil((total - self.fewest) / _GROWTH_STEPS))
        return True

    def solve_first_stage(self, rhs: np.ndarray, tolerance: float) -> np.ndarray:
        if self.starting:
            # No test guards the starting point, so it is solved for in full.
            return super().solve_first_stage(rhs, tolerance)
        if self._built != self.kept:
            with self.run.phase("preconditioner"):
                self.build(rhs)
            self._built = self.kept
            self.predicted = float(np.linalg.norm(self._perturbation(self.previous_step)))
        return self.precondition(rhs)

    def adopt(self, rhs: np.ndarray, solution: np.ndarray) -> None:
        """Refinement then removes the rounding errors, and solves the perturbed system (29)."""
        super().adopt(rhs, solution)
        if not self.starting:
            error = self._perturbation(self.system.first(solution))
            self.system.set_first(rhs, self.system.first(rhs) + error)
            self.residual = float(np.linalg.norm(error))

    def _perturbation(self, direction: np.ndarray) -> np.ndarray:
        """(Z - Zbar) direction."""
        total = np.zeros(len(direction))
        for family, selection in zip(self.families, self.selections, strict=True):
            if family.block is not None:
                block = self.system.blocks[family.block]
                excess = block.weights - selection.stand_in_weights(family)
                pulls = excess[:, None] * self.factors.pulls(family.block, direction)
                np.add.at(total, np.broadcast_to(block.borders, pulls.shape), pulls)
        return self.system.ranks.sum(total)


def inexact_step(
    newton: Newton, solver: Compressed, progress: Progress, least_mu: float, tested: bool
) -> Step:
    """Steps 3 to 7: add clusters until the step lowers the merit (36) and its residual is small."""
    solver.starting = False
    infeasibility = progress.primal_residual + progress.dual_residual
    merit = infeasibility + progress.mu
    # A predictor overshoots where clusters are too soft, and a full corrector would square that.
    rule = StepRule(equal_lengths=True, least_mu=least_mu, damped_corrector=True)
    while True:
        step = predictor_corrector(newton, progress, rule)
        length = step.primal
        mu = progress.mu + step.direction.change(length, length) / newton.iterate.pairs
        trial = (1.0 - length) * infeasibility + length * solver.residual + mu
        good = trial <= _MERIT_RATIO * merit and solver.residual <= min(0.5, merit) * merit
        if good or not tested or not solver.grow():
            return step._replace(residual=solver.residual, predicted=solver.predicted)
