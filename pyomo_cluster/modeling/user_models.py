"""Checks on the models, and the code that builds them, which a user hands over."""

from __future__ import annotations

import sysconfig
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyomo.core.base import Objective
from pyomo.core.base.block import BlockData

from ..errors import InputError
from ..support.arguments import kind_of
from .reading.hints import model_hint, name_hint
from .reading.patterns import find_typed, name_in

_PACKAGE = str(Path(__file__).parents[1])


def variables_named(model: Any, patterns: Sequence[str], where: str) -> list[Any]:
    """The variables that the patterns match, each of which must match some."""
    variables = []
    for pattern in patterns:
        found = find_typed(model, pattern)
        if not found:
            raise InputError(
                f"first_stage names '{pattern}', but {where} has no such variable"
                + name_hint(model, pattern)
            )
        variables += found
    return variables


def checked_model(model: Any, what: str) -> Any:
    if not isinstance(model, BlockData):
        hint = model_hint(model) if model is None or callable(model) else ""
        raise InputError(f"{what} is {kind_of(model)}, not a Pyomo model{hint}")
    if not model.is_constructed():
        raise InputError(f"{what} is an abstract model; call its create_instance() first")
    return model


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Report whatever the user's own code or data raises as a fault of the input."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{what} failed with {type(error).__name__}: {error}{_place(error)}"
        ) from error


def _place(error: Exception) -> str:
    """The last line of the user's own code that the error passed through, if there is one."""
    libraries = (*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), _PACKAGE, "<")
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""


def objective_of(model: Any, where: str) -> Any:
    """The one active objective."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        found = ", ".join(name_in(model, objective) for objective in objectives) or "none"
        raise InputError(f"{where} must have one active objective, but has {found}")
    return objectives[0]
