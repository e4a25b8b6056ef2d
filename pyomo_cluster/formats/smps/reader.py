"""`read_smps`: find the files, parse them, check the size, and build this rank's scenarios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ...core.options import parse_options
from ...core.problem import Provenance, TwoStageProblem
from ...errors import InputError
from ...support.files import PathLike
from ...support.names import Names
from ...support.ranks import Ranks
from ...support.size_limits import MAX_SCENARIOS, check_variables
from ...support.spelling import with_suggestions
from ...support.warning import warn
from ...support.words import counted, spelled
from ..mps.records import parse_file
from ..mps.sections import parse_core
from .assembly import Assembler
from .companions import find_files
from .independent import IndependentTree, how_to_sample
from .leaves import FileOutcomes
from .stages import Stages, parse_time
from .stoch import parse_stoch
from .tree import Distribution


@dataclass(frozen=True, eq=False, repr=False)
class StagedNames(Names):
    """Names, with the number of stages. Beyond two, a scenario's name stands for a subtree."""

    stages: int = 2


@with_suggestions
def read_smps(
    core: PathLike,
    time: PathLike | None = None,
    stoch: PathLike | None = None,
    scenarios: int | Sequence[int] | None = None,
    seed: int = 0,
    relax_integers: bool = False,
    comm: Any = None,
    *,
    maximize: bool = False,
) -> TwoStageProblem:
    """Read a stochastic program in SMPS format.

    With more than two stages, each subtree below the root becomes one row of a scenario group.

    Args:
        core: the core file, or else the stem or the folder of the three files.
        time, stoch: by default the files beside the core that have its stem.
        scenarios: None for the whole distribution, or the size of an independent sample with
            equal weights. With more stages one number samples the second stage and keeps the
            later ones whole, and a sequence gives the draws per node, stage by stage.
        seed: fixes the sample, which does not depend on the number of ranks.
        relax_integers: make integer variables continuous.
        comm: an mpi4py communicator. Each rank then builds only its own scenarios.
        maximize: maximise the objective, for a core file that does not say so itself.

    Raises:
        ValueError: with the file, the line and the cause, if the files cannot be used.
    """
    ranks = Ranks(comm)
    with ranks.together():
        options = parse_options({"seed": seed, "relax_integers": relax_integers})
        core_path, time_path, stoch_path = find_files(core, time, stoch)
        model = parse_file(core_path, parse_core)
        model.maximize |= bool(maximize)
        if model.semicontinuous:
            raise next(iter(model.semicontinuous.values())).error(
                "semi-continuous variables are not supported in SMPS files; write them with "
                "binary variables"
            )
        curved = [own.record for row, own in model.quadratics.items() if row != model.objective]
        if curved := curved or [cone.record for cone in model.cones]:
            raise curved[0].error("quadratic constraints and cones are not supported in SMPS files")
        if options.relax_integers:
            model.integers.clear()
        elif model.sets:
            raise model.sets[0].record.error(
                "SOS constraints are not supported in SMPS files; write them with binary variables"
            )
        stages = parse_file(time_path, partial(parse_time, core=model))
        tree = parse_file(stoch_path, partial(parse_stoch, core=model, stages=stages))
        sample = _sample_sizes(scenarios, stages)
        if options.seed and not sample:
            warn(
                f"the seed {options.seed} draws nothing, since all scenarios of {stoch_path.name} "
                "are read; for a sample, give scenarios (--scenarios)"
            )
        subtrees = []
        if stages.count > 1:
            _check_size(stoch_path, tree, sample, stages, ranks)
            subtrees = tree.subtrees(sample, options.seed, ranks)
        assembler, root = Assembler(model, stages), tree.root()
        columns, rows = assembler.names([root], 0)
        inner = [assembler.names(each.levels, 1) for each in subtrees]
        problem = TwoStageProblem(
            assembler.first_stage(root),
            [assembler.group(each) for each in subtrees],
            constant=float(assembler.prices(root)[0][0]),
            maximize=model.maximize,
            names=StagedNames(
                stages=stages.count,
                columns=columns,
                rows=rows,
                scenarios=[each.names for each in subtrees],
                scenario_columns=[names[0] for names in inner],
                scenario_rows=[names[1] for names in inner],
            ),
            comm=comm,
        )
        sizes = [(len(each.probability), each.n_leaves) for each in subtrees]
        rows, leaves = ranks.sum(np.sum([(0.0, 0.0), *sizes], axis=0)).astype(int).tolist()
        evidence = _evidence(stoch_path, stages.count, bool(sample), rows, leaves)
        problem = replace(
            problem, provenance=Provenance(evidence, leaves if leaves > rows else None)
        )
        if any(each.leaves for each in subtrees):
            outcomes = FileOutcomes(assembler, root, subtrees, problem.groups)
            problem = replace(problem, outcomes=outcomes)
        return problem


def _evidence(path: Path, stages: int, sampled: bool, rows: int, leaves: int) -> str:
    if not leaves:
        return "The time file has a single period."
    text = f"They are the outcomes in {path.name}, with the probabilities that it states."
    if sampled:
        text = f"They are a sample of the outcomes in {path.name}, in which draws weigh equally."
    if stages > 2:
        return f"{text} They are the leaves of {counted(rows, 'subtree')}, over {stages} stages."
    if leaves > rows:
        return (
            f"{text} Those that differ only in first-stage costs share one of {rows:,} recourses."
        )
    return text


def _sample_sizes(scenarios: Any, stages: Stages) -> list[int]:
    if scenarios is None:
        return []
    sizes = list(scenarios) if np.ndim(scenarios) == 1 else [scenarios]
    if not sizes or not all(
        isinstance(size, Real) and not isinstance(size, bool) and size % 1 == 0 and not size < 1
        for size in sizes
    ):
        raise InputError(f"scenarios is {scenarios!r}; give a whole number, 1 or more")
    if len(sizes) >= stages.count:
        raise InputError(
            f"scenarios has {counted(len(sizes), 'sample size')}, but the time file has only "
            f"{counted(stages.count - 1, 'period')} after the first; give at most one for each"
        )
    return [int(size) for size in sizes]


def _check_size(
    path: Path, tree: Distribution, sample: list[int], stages: Stages, ranks: Ranks
) -> None:
    nodes = tree.nodes(sample)
    advice = how_to_sample(stages, len(nodes) if isinstance(tree, IndependentTree) else 1)
    enumerated = nodes[-1] // nodes[len(sample) - 1] if sample else nodes[-1]
    if enumerated > MAX_SCENARIOS:
        raise InputError(
            f"{path} describes {spelled(nodes[-1])} scenarios, and at most {MAX_SCENARIOS:,} "
            f"are enumerated; {advice}"
        )
    sizes = np.bincount(stages.of_column, minlength=stages.count)[1:].tolist()
    variables = sum(count * max(size, 1) for count, size in zip(nodes, sizes, strict=True))
    advice = "take a smaller sample" if sample else advice
    check_variables(variables, nodes[-1], str(path), min(ranks.size, nodes[0]), advice)
