"""The interior-point method's line per iteration."""

from __future__ import annotations

from ...core.solution import Iteration

HEADER = (
    "iter        objective   primal     dual      gap       mu  step p  step d"
    "  clusters  krylov  seconds"
)


def format_line(line: Iteration) -> str:
    errors = (line.primal_residual, line.dual_residual, line.gap, line.mu)
    steps = (f"{'-':>8}" if s is None else f"{s:8.3f}" for s in (line.primal_step, line.dual_step))
    krylov = line.krylov_iterations if line.krylov_solves else "-"
    return (
        f"{line.number:4d} {line.objective:16.8e}{''.join(f'{error:9.1e}' for error in errors)}"
        f"{''.join(steps)}{line.clusters or '-':>10}{krylov:>8}{line.seconds:9.2f}"
    )
