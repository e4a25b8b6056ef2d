"""Solving a linopy model, and so a PyPSA network, straight from its matrices."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .core.options import parse_options
from .core.problem import FIRST, OrderedSet
from .core.solution import Solution, Status
from .errors import InputError, MissingExtraError, OptionError
from .formats.plain import PlainModel
from .modeling.plain import translate_plain
from .modeling.scenarios.finding.words import Hint, hint_of
from .modeling.scenarios.stages import Reading
from .support.arguments import kind_of
from .support.names import Names
from .support.spelling import suggestion

__all__ = ["solve"]

_CONDITIONS = {
    Status.INTERRUPTED: "user_interrupt",
    Status.NUMERICAL_ERROR: "internal_solver_error",
}


def solve(model: Any, *, tee: Any = False, **options: Any) -> tuple[str, str]:
    """Solve a `linopy.Model` and fill in its solution, duals, objective value and status.

    Args:
        model: the model. Its dimensions are hints of its scenarios.
        tee: True to print the log, or a text stream to write it to.
        options: any of the solver's options. `scenarios` is the name of a dimension.

    Returns:
        The status and the termination condition, as `model.solve` does: ``("ok", "optimal")`` for
        an optimum. Why there is none is logged as a warning.

    Raises:
        ValueError: if the model or an option cannot be used. The model is then unchanged.
    """
    try:
        import linopy
    except ModuleNotFoundError as error:
        raise MissingExtraError("Solving a linopy model", "linopy", "linopy") from error
    if not isinstance(model, linopy.Model):
        raise InputError(
            f"this solve() takes a linopy Model, not {kind_of(model)}; a PyPSA network "
            "gives one with network.optimize.create_model()"
        )
    parsed, matrices = parse_options(options), model.matrices
    readings = list(_readings(model, matrices, parsed.scenarios))
    translation = translate_plain(_plain(model, matrices), parsed, readings)
    solution = translation.solve(tee, options)
    if solution.status is not Status.OPTIMAL:
        logging.getLogger(__name__).warning("ipcluster: %s", solution.message)
    values = duals = np.zeros(0)
    if solution._has_a_plan:
        values = _by_label(model.variables, matrices.vlabels, translation.column_values(solution))
        if not solution._discrete:
            duals = _by_label(model.constraints, matrices.clabels, translation.row_duals(solution))
    model.reset_solution()
    model.solver = None
    return model.assign_result(_result(solution, values, duals))


def _plain(model: Any, matrices: Any) -> PlainModel:
    """The model in its scaled units, from which `assign_result` turns the solution back.

    The matrices already reflect masks, fixed and relaxed variables, soft constraints and
    piecewise-linear formulations.
    """
    if (name := next(iter(model.semi_continuous), None)) is not None:
        raise InputError(f"{name} is semi-continuous; write that with a binary variable")
    if (name := next(iter(model.indicator_constraints), None)) is not None:
        raise InputError(f"{name} is an indicator constraint; write it with a big M")
    n, sense, objective = len(matrices.vlabels), matrices.sense, model.objective
    lower, upper = _bounds(model, matrices)
    return PlainModel(
        integer=np.isin(matrices.vtypes, ("B", "I")),
        lower=lower,
        upper=upper,
        matrix=sp.csr_array((0, n) if matrices.A is None else matrices.A),
        row_lower=np.where(sense == "<", -np.inf, matrices.b),
        row_upper=np.where(sense == ">", np.inf, matrices.b),
        cost=matrices.c,
        hessian=sp.csr_array((n, n) if matrices.Q is None else matrices.Q),
        constant=objective.scaling * float(objective.expression.const.fillna(0.0)),
        maximize=model.sense == "max",
        names=_LabelNames(model, matrices),
        sets=list(_sets(model, matrices.vlabels)),
    )


def _bounds(model: Any, matrices: Any) -> tuple[np.ndarray, np.ndarray]:
    """A binary stays between 0 and 1, and a member of an ordered set at or below its `big_m`."""
    big_m = np.full(_count(model.variables), np.inf)
    for _, variable in model.variables.sos.items():
        if variable.sizes[variable.attrs["sos_dim"]] > 1:  # linopy drops a set of one
            big_m[slice(*variable.range)] = variable.attrs.get("big_m_upper", np.inf)
    lower = matrices.lb
    upper = np.minimum(matrices.ub, big_m[matrices.vlabels] * matrices.var_scaling)
    binary = matrices.vtypes == "B"
    return np.where(binary, lower.clip(min=0), lower), np.where(binary, upper.clip(max=1), upper)


class _LabelNames(Names):
    """The names are made only when a message needs one."""

    def __init__(self, model: Any, matrices: Any) -> None:
        self._model, self._matrices = model, matrices

    def column(self, j: int) -> str:
        return _name(*self._model.variables.get_label_position(int(self._matrices.vlabels[j])))

    def row(self, i: int) -> str:
        return _name(*self._model.constraints.get_label_position(int(self._matrices.clabels[i])))


def _name(name: str, coordinates: dict[str, Any]) -> str:
    return f"{name}[{', '.join(map(str, coordinates.values()))}]" if coordinates else name


def _sets(model: Any, labels: np.ndarray) -> Iterator[OrderedSet]:
    places = _by_label(model.variables, labels, np.arange(len(labels)))
    for name, variable in model.variables.sos.items():
        table = variable.labels.transpose(..., variable.attrs["sos_dim"]).values
        for index in np.ndindex(table.shape[:-1]):
            members = table[index]
            columns = places[members[members >= 0]].astype(int)
            yield OrderedSet(name, int(variable.attrs["sos_type"]), columns)


def _readings(model: Any, matrices: Any, declared: Any) -> Iterator[Reading]:
    """One for each dimension that may be the scenarios: the declared one, or those so named."""
    members: dict[str, Any] = {}
    for _, variable in model.variables.items():
        for dim in variable.dims:
            index = variable.labels.get_index(dim)
            members[dim] = members.get(dim, index).append(index).unique()
    if declared is not None and declared not in list(members):
        raise OptionError(
            f"scenarios is {declared!r}, but the model's variables have the dimensions "
            f"{', '.join(map(str, members)) or '(none)'}{suggestion(declared, members)}"
        )
    hints = {dim: hint_of([str(dim)]) for dim, index in members.items() if len(index) > 1}
    least = Hint.SCENARIOS if Hint.SCENARIOS in hints.values() else Hint.NONE
    for dim in [d for d in hints if hints[d] >= least] if declared is None else [declared]:
        columns = _positions(model.variables, matrices.vlabels, dim, members[dim])
        rows = _positions(model.constraints, matrices.clabels, dim, members[dim])
        yield Reading(f"the dimension {dim}", columns, rows, list(members[dim]), (str(dim),))


def _positions(items: Any, labels: np.ndarray, dim: str, members: Any) -> np.ndarray:
    """Where each column, or each row, is along a dimension; FIRST if it has no such dimension."""
    found = np.full(_count(items) + 1, FIRST)
    for _, item in items.items():
        if dim in (table := item.labels).dims:
            shape = [-1 if each == dim else 1 for each in table.dims]
            found[table.values] = members.get_indexer(table.get_index(dim)).reshape(shape)
    return found[labels]


def _count(items: Any) -> int:
    return max((item.range[1] for _, item in items.items()), default=0)


def _by_label(items: Any, labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    found = np.full(_count(items), np.nan)
    found[labels] = numbers
    return found


def _result(solution: Solution, values: np.ndarray, duals: np.ndarray) -> Any:
    """A limit counts as "ok" in linopy, which promises values, so it needs a feasible point."""
    from linopy import constants

    status = constants.Status.from_termination_condition(
        _CONDITIONS.get(solution.status, solution.status.value)
    )
    if status.is_ok and solution.status is not Status.OPTIMAL and not len(values):
        status = replace(status, status=constants.SolverStatus.warning)
    objective = solution.objective if status.is_ok else np.nan
    return constants.Result(status, constants.Solution(values, duals, objective), None, "ipcluster")
