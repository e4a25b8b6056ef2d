"""The user's options for Ipopt, and what the model's Suffixes add to them."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ...core.extensive import extensive_duals, joined_values
from ...core.run import Run
from ...core.solution import Point
from ...errors import OptionError

_OF_THE_PROGRAM = ("halt_on_ampl_error", "outlev", "wantsol")
"""Ipopt's executable takes these, but not its library."""


def pass_on(nlp: Any, run: Run, shape: tuple[int, int]) -> list:
    """Set up cyipopt's problem, which has so many columns and rows. Returns its multipliers."""
    tuning, advice = run.options.tuning, run.advice()
    for name, value in (run.options.ipopt_options or {}).items():
        if name not in _OF_THE_PROGRAM and value is not None:
            _set(nlp, name, value)

    def flat(point: Point, absent: float) -> list[np.ndarray]:
        both = joined_values(point.x, point.y), extensive_duals(point)
        return [
            np.pad(np.nan_to_num(each, nan=absent), (0, size - len(each)), constant_values=absent)
            for each, size in zip(both, shape, strict=True)
        ]

    if tuning.nlp_scaling_method == "user-scaling":
        factors = flat(advice.scales, 1.0) if advice.scales else map(np.ones, shape)
        nlp.set_problem_scaling(np.nan_to_num(advice.objective_scale, nan=1.0), *factors)
    if not (tuning.warm_start_init_point and advice.multipliers):
        return []
    reduced_costs, duals = flat(advice.multipliers, 0.0)
    return [-duals, np.maximum(reduced_costs, 0.0), np.maximum(-reduced_costs, 0.0)]


def _set(nlp: Any, name: str, value: Any) -> None:
    """The library tells 1 from 1.0 and from "1", and the executable does not."""
    text = {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)
    for kind in (int, float, str) if isinstance(value, int) else (float, int, str):
        with suppress(TypeError, ValueError):
            nlp.add_option(name, kind(text))
            return
    raise OptionError(f"Ipopt refuses the value {value!r} for its option {name}")
