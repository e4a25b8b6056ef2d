"""Dense views of a running solve, for studying preconditioners on small problems."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.options import parse_options
from ...core.problem import TwoStageProblem
from ...core.reshaping import as_minimization
from ...core.run import Run
from ...kkt.preconditioned import Preconditioned
from ...presolve.reduction import presolve
from ...support.ranks import Ranks
from .core import InteriorPoint
from .frame import working


def schur_complements(
    problem: TwoStageProblem, iterations: Sequence[int], **options: Any
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The Schur complement and its preconditioner at each of `iterations` that the solve reaches.

    Both are scaled, and ordered as the first stage's variables, its rows and the linking rows.
    """
    pairs = []
    run = Run(parse_options(options | {"presolve": False}), Ranks(problem.comm))
    method = InteriorPoint(presolve(as_minimization(problem), run), run)
    with working(method.system.team):
        solver = method.solver
        if not isinstance(solver, Preconditioned):
            raise ValueError(f"kkt='{solver.name}' has no preconditioner")
        identity = np.eye(method.scaled.root.size)
        for number, (progress, _) in enumerate(method.iterates()):
            if number in iterations:
                exact = np.array([solver.schur_product(unit) for unit in identity])
                pairs.append((exact, np.linalg.inv([solver.precondition(e) for e in identity])))
            if number >= max(iterations) or method.termination.converged(progress):
                break
    return pairs
