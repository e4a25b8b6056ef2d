"""Finding a Pyomo model's scenarios, and translating it by them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.options import Options
from ...core.problem import Provenance, TwoStageProblem
from ...core.scenario_paths import Scenarios
from ...errors import InputError, OptionError
from ..reading.extraction import FlatModel, extract
from ..reading.lookup import resolve
from ..translation import Translation
from .apart.doubts import Strays, hidden_ties
from .apart.objective import split_objective
from .finding.evidence import find_scenarios
from .finding.probabilities import Weights, choose_weights
from .indices import Indices, line_up
from .stages import Reading, find_stages
from .translation import ModelTranslation, all_equal, indices_of, pattern_of


def translate_model(
    model: Any, options: Options, studied: bool, earlier: Translation | None
) -> ModelTranslation:
    """Extract a model, and find its scenarios. An `earlier` translation of it saves work."""
    if not (isinstance(earlier, ModelTranslation) and earlier.flat.contents.models[0] is model):
        earlier = None
    flat = extract([model], earlier=earlier.flat if earlier else None)
    return translate_flat(flat, options, studied, earlier=earlier)


def translate_flat(
    flat: FlatModel,
    options: Options,
    studied: bool = False,
    *,
    readings: Sequence[Reading] = (),
    earlier: ModelTranslation | None = None,
) -> ModelTranslation:
    """Find a flat model's scenarios and their probabilities.

    While its pattern stays as it was `earlier`, and no option speaks of them, so do the scenarios.
    """
    indices, first = indices_of(flat, earlier), _declared_first_stage(flat, options)
    undeclared = options.scenarios is None and options.probabilities is None
    if undeclared and earlier and earlier.found and _reads_alike(flat, indices, first, earlier):
        verdict = earlier.found[0]
        verdict = verdict._replace(stages=find_stages(flat, verdict.stages.reading, first))
    else:
        verdict = find_scenarios(flat, indices, first, options, studied, readings)
    stages, weights, shares = verdict.stages, Weights(np.zeros(0), ""), None
    if stages.n_blocks:
        shares = split_objective(flat, stages) if studied else None
        slots = line_up(indices.variables, stages.leaves, stages.leaves)
        weights = choose_weights(
            flat, stages, slots, options.probabilities, shares.factors if shares else None
        )
    elif options.probabilities is not None:
        raise OptionError(
            "probabilities are given, but no index or block of the model reads as scenarios; "
            "name them with the option scenarios="
        )
    translation = ModelTranslation(flat, indices, stages, weights.values, earlier)
    translation.found = (verdict, first) if undeclared else None

    def scenarios(problem: TwoStageProblem) -> Scenarios:
        found = translation.scenarios(shares or split_objective(flat, stages), problem)
        doubts = [*verdict.doubts, *(() if weights.seen else verdict.unless_weighted)]
        if not doubts and len(stages.reading.names) > 1 and not stages.reading.own_models:
            strays = Strays(flat, indices, stages)
            if not isinstance(options.scenarios, Mapping):
                doubts += strays.variables(first)
            doubts += [*strays.rows(), *hidden_ties(flat, stages, slots)]
        return replace(found, doubts=(*doubts, *weights.doubts, *found.doubts))

    provenance = Provenance(f"{verdict.evidence}\n{weights.evidence}".strip(), len(weights.values))
    translation.problem = replace(translation.problem, provenance=provenance, outcomes=scenarios)
    return translation


def _reads_alike(
    flat: FlatModel, indices: Indices, first: np.ndarray | None, earlier: ModelTranslation
) -> bool:
    def evidence(model: FlatModel, declared: np.ndarray | None) -> list[Any]:
        return [*pattern_of(model), model.integer, declared]

    assert earlier.found is not None
    return indices is earlier.indices and all_equal(
        evidence(flat, first), evidence(earlier.flat, earlier.found[1])
    )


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
