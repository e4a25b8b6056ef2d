"""A KKT system part of the way through a solve, beside the same matrix written out densely."""

from contextlib import contextmanager
from itertools import islice

import numpy as np

from pyomo_cluster.core.options import parse_options
from pyomo_cluster.core.run import Run
from pyomo_cluster.kernels.block import from_lanes, to_lanes
from pyomo_cluster.kernels.pivots import Regularization
from pyomo_cluster.kkt.choice import STRATEGIES
from pyomo_cluster.methods.ipm.core import InteriorPoint
from pyomo_cluster.methods.ipm.frame import working
from pyomo_cluster.presolve.reduction import presolve
from pyomo_cluster.support.ranks import Ranks

SHIFTS = Regularization(1e-2, 1e-2)


class Dense:
    """`matrix` has the first stage first; `blocks` lists each scenario's (K, B, weight)."""

    def __init__(self, system):
        self.system, self.n = system, system.root.size
        self.root = self._block(system.root, 0)[0]
        self.blocks = [self._block(b, s) for b in system.blocks for s in range(b.pieces)]
        size = self.n + sum(len(own) for own, _, _ in self.blocks)
        self.matrix, start = np.zeros((size, size)), self.n
        self.matrix[: self.n, : self.n] = self.root
        for own, border, weight in self.blocks:
            part = slice(start, start := start + len(own))
            self.matrix[part, part] = own
            self.matrix[part, : self.n], self.matrix[: self.n, part] = border, weight * border.T

    def _block(self, block, s):
        pattern, size, one = block.pattern, block.size, np.array([s])
        whole = np.zeros((size + pattern.borders,) * 2)
        whole[pattern.low, pattern.high] = block.values(block.refs, one)[0]
        whole += whole.T
        shift = np.where(pattern.sign > 0, SHIFTS.primal, -SHIFTS.dual)
        own = whole[:size, :size] + np.diag(block.of_pieces(self.system.diagonal, one)[0] + shift)
        border = np.zeros((size, self.n))
        border[:, block.borders[s % len(block.borders)]] = whole[:size, size:]
        return own, border, block.weights[s]

    def schur(self, weights=None):
        weights = [weight for _, _, weight in self.blocks] if weights is None else weights
        terms = (
            w * b.T @ np.linalg.solve(k, b)
            for (k, b, _), w in zip(self.blocks, weights, strict=True)
        )
        return self.root - sum(terms)

    def to_vector(self, values):
        vector, start = self.system.vector(), self.n
        self.system.set_first(vector, values[: self.n])
        for block in self.system.blocks:
            part = values[start : (start := start + block.pieces * block.size)]
            nodes = block.nodes(vector)
            nodes[:] = to_lanes(part.reshape(block.pieces, -1)).reshape(nodes.shape)
        return vector

    def from_vector(self, vector):
        parts = [from_lanes(b.nodes(vector), b.pieces) for b in self.system.blocks]
        return np.concatenate([self.system.first(vector), *parts], axis=None)

    def solver(self, strategy, **options):
        """A strategy, by name or class, factored at this iterate."""
        solver = STRATEGIES.get(strategy, strategy)(
            self.system, Run(parse_options(options), Ranks())
        )
        solver.factor(SHIFTS)
        return solver

    def solve(self, solver, rhs, tolerance=1e-11):
        out = self.system.vector()
        solver.solve(self.to_vector(rhs), out, tolerance)
        solver.adopt(self.to_vector(rhs), out)
        return self.from_vector(out)

    def rhs(self, seed=0):
        return np.random.default_rng(seed).normal(size=len(self.matrix))


@contextmanager
def system_at(problem, iteration):
    run = Run(parse_options({"kkt": "schur", "presolve": False}), Ranks())
    method = InteriorPoint(presolve(problem, run), run)
    with working(method.system.team):
        next(islice(method.iterates(), iteration, None))
        system = method.iterate.system
        # Fixed columns and free rows have diagonals that no dense eigenvalue routine survives.
        np.clip(system.diagonal, -1e3, 1e3, out=system.diagonal)
        yield Dense(system)
