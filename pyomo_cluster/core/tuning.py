"""Those of Ipopt's options that mean something to our own methods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from math import inf
from typing import Any

from ..errors import OptionError
from .domains import COUNT, FLAG, POSITIVE, Domain, number, one_of

ACCEPTABLE_TOL = 1e-6
"""Ipopt's default. Ours is to accept nothing short of `tol`."""

_SHARE = number("a number in (0, 0.5]", float, lambda v: 0 < v <= 0.5)
_CHANGE = number("a number, 0 or more", float, lambda v: v >= 0)
_FACTOR = number("a number other than zero", float, lambda v: 0 < abs(v) < inf)
_SCALINGS = one_of("none", "user-scaling", "gradient-based", "equilibration-based")


def _honoured(default: Any, domain: Domain = POSITIVE) -> Any:
    return field(default=default, metadata={"domain": domain})


@dataclass(frozen=True)
class Tuning:
    """By Ipopt's names. `constr_viol_tol` and its acceptable twin are absolute, as there."""

    constr_viol_tol: float = _honoured(inf)
    acceptable_tol: float = _honoured(0.0)
    acceptable_iter: int = _honoured(15, COUNT)
    acceptable_constr_viol_tol: float = _honoured(inf)
    acceptable_dual_inf_tol: float = _honoured(inf)
    acceptable_compl_inf_tol: float = _honoured(inf)
    acceptable_obj_change_tol: float = _honoured(inf, _CHANGE)
    bound_push: float = _honoured(1e-2)
    bound_frac: float = _honoured(1e-2, _SHARE)
    warm_start_init_point: bool = _honoured(False, FLAG)
    warm_start_bound_push: float = _honoured(1e-3)
    warm_start_bound_frac: float = _honoured(1e-3, _SHARE)
    warm_start_mult_bound_push: float = _honoured(1e-3)
    nlp_scaling_method: str = _honoured("", _SCALINGS)
    obj_scaling_factor: float = _honoured(1.0, _FACTOR)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Tuning:
        """From any of Ipopt's options. Refuses a value that makes no sense."""
        own = {
            name: _DOMAINS[name].value_of(name, value)
            for name, value in given.items()
            if name in _DOMAINS and value is not None
        }
        if own.get("obj_scaling_factor", 1) < 0:
            raise OptionError(
                "option obj_scaling_factor is negative, which turns the objective round; give the "
                "objective the other sense"
            )
        if any(name.startswith("acceptable_") for name in own):
            own.setdefault("acceptable_tol", ACCEPTABLE_TOL)
        return cls(**own)

    @property
    def push(self) -> tuple[float, float]:
        """How far inside a bound the start lies: relative to it, and at most to the range."""
        if self.warm_start_init_point:
            return self.warm_start_bound_push, self.warm_start_bound_frac
        return self.bound_push, self.bound_frac


_DOMAINS = {each.name: each.metadata["domain"] for each in fields(Tuning)}


def ignored(given: Mapping[str, Any]) -> tuple[str, ...]:
    """Those of Ipopt's options that our own methods have no use for."""
    return tuple(name for name in given if name not in _DOMAINS)
