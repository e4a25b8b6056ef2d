"""`ipcluster stub -AMPL`: the AMPL solver protocol, which Pyomo and JuMP speak too."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.options import own_name, parse_options
from ..errors import InputError, OptionError
from ..support.files import check_writable
from ..support.garbage import without_collection
from .console import ExitCode

FLAG = "-AMPL"
_VARIABLE = "ipcluster_options"


def run(words: Sequence[str]) -> int:
    """Read stub.nl and write stub.sol. However the solve ends, the file says so, not the code."""
    stub, *given = [word for word in words if word not in (FLAG, "-s")] or [""]
    if not stub:
        raise InputError(f"name the model before {FLAG}, as in: ipcluster stub {FLAG}")
    try:
        options = _options([*shlex.split(os.environ.get(_VARIABLE, ""))]) | _options(given)
    except ValueError as error:
        raise OptionError(f"cannot read the options: {error}") from None
    talkative = options.pop("outlev", "1") != "0"
    options.pop("wantsol", None)
    parsed, base = parse_options(options), stub.removesuffix(".nl")
    check_writable(answer := Path(f"{base}.sol"))

    from ..formats.nl.answer import write_sol
    from ..formats.nl.reader import read_nl
    from ..modeling.plain import translate_plain

    with without_collection():
        model = read_nl(Path(f"{base}.nl"))
    translation = translate_plain(model.model, parsed)
    solution = translation.solve(talkative, options)
    message, numbers = f"ipcluster {__version__}: {solution.message}", []
    if solution._has_a_plan:
        message += f"; objective {solution.objective:.10g}, by method {solution.method}"
        numbers.append(translation.column_values(solution))
        if not solution._discrete:
            numbers += [translation.row_duals(solution), translation.column_reduced_costs(solution)]
    stated = [model.model.stated(each).tolist() for each in numbers]
    write_sol(answer, model, message, solution.status, *stated)
    return ExitCode.OPTIMAL


def _options(words: Sequence[str]) -> dict[str, Any]:
    """From words such as `tol=1e-7`, `tol 1e-7` or `tol = 1e-7`."""
    parts = [part for word in words for part in word.split("=", 1) if part]
    if len(parts) % 2:
        raise ValueError(f"'{' '.join(words)}' is not a list of name=value")
    return dict(zip(map(own_name, parts[::2]), parts[1::2], strict=True))
