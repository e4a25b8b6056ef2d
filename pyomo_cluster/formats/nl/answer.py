"""The .sol file, in which a solver answers an .nl file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ...core.solution import Status
from ...support.files import atomic_write
from .reader import Stub

_CODES = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.INTERRUPTED: 401,
    Status.TIME_LIMIT: 402,
    Status.ITERATION_LIMIT: 403,
    Status.NUMERICAL_ERROR: 500,
}
_WITHOUT_A_POINT = 70
"""What a limit's code has more if no feasible point was found."""

_HAS_TOLERANCE, _REAL_VARIABLE_SUFFIX = 3, 4


def write_sol(
    path: Path,
    stub: Stub,
    message: str,
    status: Status,
    values: Sequence[float] = (),
    duals: Sequence[float] = (),
    reduced_costs: Sequence[float] = (),
) -> None:
    count, *numbers = stub.options or [0.0]
    options, tolerance = [int(k) for k in numbers[: int(count)]], numbers[int(count) :][:1]
    tolerance = tolerance if options[1:2] == [_HAS_TOLERANCE] else []
    m, n = (size - stub.model.n_added for size in stub.model.matrix.shape)
    code = _CODES[status] + _WITHOUT_A_POINT * (_CODES[status] // 100 == 4 and not values)
    lines: list[object] = [" ".join(message.split()), "", "Options"]
    lines += [len(options) + 2 * len(tolerance), *options, m, len(duals), n, len(values)]
    lines += [*tolerance, *duals, *values, f"objno 0 {code}"]
    # AMPL, whose files are the binary ones, computes reduced costs itself. Pyomo reads a suffix.
    if reduced_costs and not stub.is_binary:
        sense = -1 if stub.model.maximize else 1
        suffixes = {
            "rc": reduced_costs,
            # JuMP reads the duals of bounds under Ipopt's names.
            "ipopt_zL_out": [cost if sense * cost > 0 else 0.0 for cost in reduced_costs],
            "ipopt_zU_out": [cost if sense * cost < 0 else 0.0 for cost in reduced_costs],
        }
        for name, costs in suffixes.items():
            lines += [f"suffix {_REAL_VARIABLE_SUFFIX} {n} {len(name) + 1} 0 0", name]
            lines += [f"{j} {cost}" for j, cost in enumerate(costs)]
    with atomic_write(path) as file:
        file.write("\n".join(map(str, lines)) + "\n")
