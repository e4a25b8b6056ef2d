"""Every benchmark problem by name."""

from dataclasses import replace

from pyomo_cluster.core.reshaping import take_scenarios
from pyomo_cluster.support.ranks import Ranks

from .instances import (
    DEEP_TREES,
    FRAMEWORKS,
    JUMP,
    deep_tree,
    framework_model,
    from_pyomo,
    jump_model,
    load,
)
from .integer import SIPLIB, siplib
from .shapes import SHAPES


def problem_named(name, scenarios=None, comm=None):
    """As the solver gets it. `scenarios` and `comm` apply to the suite and the shapes."""
    if name in FRAMEWORKS:
        return framework_model(name)
    if name in JUMP:
        return jump_model(name)
    if name in DEEP_TREES:
        return deep_tree(name)
    if name in SIPLIB:
        return siplib(name, comm)
    if name not in SHAPES:
        return load(name, scenarios, comm=comm)
    problem = from_pyomo(SHAPES[name](**{"scenarios": scenarios} if scenarios else {}))
    shares = [(group, Ranks(comm).share(group.n_scenarios)) for group in problem.groups]
    groups = [take_scenarios(group, slice(mine.start, mine.stop)) for group, mine in shares]
    return replace(problem, groups=groups, comm=comm) if comm else problem
