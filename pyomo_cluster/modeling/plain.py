"""A model that is one matrix, from a file or from linopy, as a problem with its scenarios."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyomo.core.base import ConcreteModel

from ..core.options import READING, Options
from ..core.reshaping import relaxed
from ..errors import OptionError
from ..formats.plain import PlainModel
from ..support.matrices import canonical
from .reading.components import Contents
from .reading.domains import without_huge
from .reading.extraction import FlatModel, check_numbers
from .scenarios.model import translate_flat
from .scenarios.stages import Reading
from .scenarios.translation import ModelTranslation


class _Named(FlatModel):
    """A flat model that has names in place of Pyomo's components."""

    @property
    def n_constraints(self) -> int:
        return len(self.row_lower)

    def column_name(self, j: int) -> str:
        return self.names.column(j)

    def row_name(self, i: int) -> str:
        return self.names.row(i)


def translate_plain(
    model: PlainModel, options: Options, readings: Sequence[Reading] = ()
) -> ModelTranslation:
    """The scenarios are the likeliest of `readings`, or else the parts of the matrix.

    The translation has no components, so read it by `column_values` and `row_duals`.
    """
    for name in ("first_stage",) if readings else READING:
        if getattr(options, name) is not None:
            raise OptionError(f"option {name} is for Pyomo models; drop it")
    numbers = dict(vars(model))
    for name in ("lower", "upper", "row_lower", "row_upper"):
        numbers[name] = without_huge(numbers[name])
    for name in ("matrix", "hessian"):
        numbers[name] = canonical(numbers[name].copy())
    used, fixed = np.ones(len(model.cost), dtype=bool), model.lower == model.upper
    flat = _Named(contents=Contents([ConcreteModel()]), used=used, fixed=fixed, **numbers)
    check_numbers(flat)
    translation = translate_flat(flat, options, readings=readings)
    if options.relax_integers:
        translation.problem = relaxed(translation.problem)
    return translation
