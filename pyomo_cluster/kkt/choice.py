"""The strategies by name, and the choice that `kkt="auto"` makes from their estimated work."""

from __future__ import annotations

from ..core.options import STRATEGY_OPTIONS, Options, changed
from ..core.run import Run
from ..kernels.lanes import LANES
from ..structure.cost import EXPECTED_KRYLOV
from .complement import complement_fits
from .costs import block_costs, complement_costs, schur_costs
from .preconditioned import Preconditioned
from .protocol import KKTSolver
from .strategies.cluster import Cluster
from .strategies.eliminate import Eliminate
from .strategies.full import Full, full_costs
from .strategies.naive import Naive
from .strategies.sample import Sample
from .strategies.schur import Schur
from .strategies.switching import Switching
from .strategies.unpreconditioned import Unpreconditioned
from .system import KKTSystem

STRATEGIES: dict[str, type[KKTSolver]] = {
    strategy.name: strategy
    for strategy in (Full, Schur, Cluster, Sample, Eliminate, Naive, Unpreconditioned)
}

_OUT_OF_REACH = 10.0


def needs_scenarios(options: Options) -> bool:
    """Whether the options ask for a strategy whose pieces must be the user's scenarios."""
    asked = options.kkt not in ("auto", "schur") or options.method == "inexact"
    return asked or _cluster_option(options) is not None


def _cluster_option(options: Options) -> str | None:
    return next(iter(changed(options, STRATEGY_OPTIONS["cluster"])), None)


def make_solver(system: KKTSystem, run: Run, by_scenario: bool) -> tuple[KKTSolver, str]:
    """The strategy, and the reason for it. `by_scenario`: each piece is a scenario. Collective."""
    options = run.options
    if options.kkt != "auto":
        return STRATEGIES.get(options.kkt, options.kkt)(system, run), "as asked"
    if not system.pieces:
        return Full(system, run), "the problem is in one piece"
    if name := _cluster_option(options):
        return Cluster(system, run), f"option {name} was given"
    if not by_scenario:
        return Schur(system, run), "the pieces were cut for it"

    costs, made = {}, dict[str, Preconditioned]()
    blocks = block_costs(system, False)
    # Analysing the blocks with a large border is itself costly, so first see if it can pay.
    floor = blocks.factor + EXPECTED_KRYLOV * blocks.solve
    if complement_fits(system) and complement_costs(system).factor < _OUT_OF_REACH * floor:
        costs["schur"] = schur_costs(system).iteration
    direct = costs.get("schur")
    if direct is None or schur_costs(system).factor > floor:
        for strategy in (Cluster, Sample)[: 1 if direct is None else 2]:
            made[strategy.name] = strategy(system, run)
            costs[strategy.name] = made[strategy.name].iteration_cost(EXPECTED_KRYLOV)
    lanes = sum(block.batches for block in system.blocks) * LANES
    if system.ranks.size == 1 and 2 * system.pieces <= lanes and (full := full_costs(system)):
        costs["full"] = full.iteration

    best = min(costs, key=costs.__getitem__)
    why = "estimated work per iteration: " + ", ".join(f"{k} {v:.1e}" for k, v in costs.items())
    if best not in made:
        return STRATEGIES[best](system, run), why
    directs = [strategy for strategy in (Schur, Full) if strategy.name in costs]
    if not directs:
        return made[best], why
    second = min(directs, key=lambda strategy: costs[strategy.name])
    return Switching(made[best], costs[second.name], second), why
