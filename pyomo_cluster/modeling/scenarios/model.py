"""Finding a Pyomo model's scenarios, and translating it by them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.options import Options
from ...core.problem import Provenance
from ...errors import InputError, OptionError
from ..reading.extraction import FlatModel, extract
from ..reading.lookup import resolve
from ..reading.memo import equal
from ..translation import Translation
from .apart.objective import split_objective
from .finding.evidence import find_scenarios
from .finding.probabilities import Weights, choose_weights
from .indices import indices_of, line_up
from .outcomes import ModelOutcomes
from .stages import Reading, find_stages
from .translation import ModelTranslation


def translate_model(
    model: Any, options: Options, studied: bool, earlier: Translation | None
) -> ModelTranslation:
    """Extract a model, and find its scenarios. An `earlier` translation of it saves work."""
    before = earlier.flat if isinstance(earlier, ModelTranslation) else None
    is_the_same = before is not None and equal(list(before.contents.models), [model])
    flat = extract([model], earlier=before if is_the_same else None, warmstart=options.warmstart)
    return translate_flat(flat, options, studied)


def translate_flat(
    flat: FlatModel, options: Options, studied: bool = False, readings: Sequence[Reading] = ()
) -> ModelTranslation:
    """Find a flat model's scenarios and their probabilities."""
    indices, first = indices_of(flat), _declared_first_stage(flat, options)
    # While the pattern stays as it was, and no option speaks of them, so does the reading of the
    # scenarios. The stages depend on the numbers too, and are exact for any reading.
    pattern = indices, flat.used, flat.pattern, flat.products, flat.is_nonlinear, flat.integer
    declared = options.scenarios is not None or options.probabilities is not None
    inputs = *pattern, first, declared, studied, options.relax_integers
    if not declared and (verdict := flat.memo.recall("scenarios", inputs)):
        verdict = verdict._replace(stages=find_stages(flat, verdict.stages.reading, first))
    else:
        verdict = find_scenarios(flat, indices, first, options, studied, readings)
        flat.memo.keep("scenarios", inputs, verdict)
    stages, weights, shares = verdict.stages, Weights(np.zeros(0), ""), None
    slots = np.zeros(0, dtype=int)
    if stages.n_blocks:
        shares = split_objective(flat, stages) if studied else None
        slots = flat.memo.call(
            "column slots", line_up, indices.variables, stages.leaves, stages.leaves
        )
        weights = choose_weights(
            flat, stages, slots, options.probabilities, shares.factors if shares else None
        )
    elif options.probabilities is not None:
        raise OptionError(
            "probabilities are given, but no index or block of the model reads as scenarios; "
            "name them with the option scenarios="
        )
    translation = ModelTranslation(flat, stages, weights.values)
    listed = isinstance(options.scenarios, Mapping)
    outcomes = ModelOutcomes(translation.arranged, verdict, weights, shares, slots, first, listed)
    provenance = Provenance(f"{verdict.evidence}\n{weights.evidence}".strip(), len(weights.values))
    translation.problem = replace(translation.problem, provenance=provenance, outcomes=outcomes)
    return translation


def _declared_first_stage(flat: FlatModel, options: Options) -> np.ndarray | None:
    model, declared = flat.contents.models[0], options.first_stage
    if declared is None:
        marks = [s for s in flat.contents.suffixes if s.local_name == "first_stage"]
        declared = [key for suffix in marks for key, mark in suffix.items() if mark] or None
    if declared is None:
        return None
    columns = flat.columns_of(variables := resolve([model], declared))
    for k in np.flatnonzero(columns < 0):
        if flat.contents.is_kernel or variables[k].model() is not model.model():
            raise InputError(
                f"the first-stage variable {variables[k].name} belongs to another model; "
                "give this model's variable, or its name"
            )
    return np.isin(np.arange(len(flat.cost)), columns)
