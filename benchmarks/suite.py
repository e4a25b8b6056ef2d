"""The suite: our interior-point method beside PIQP, Clarabel, HiPO, IPX and simplex."""

import math
import statistics
import sys
from dataclasses import dataclass

from .harness.isolated import AGREEMENT, CAPPED, OURS, Result, measure
from .harness.peers import HIGHS_THREADS, PEERS, TITLES, TOLERANCE, applies
from .harness.report import Table, cell, parser, versions
from .problems.instances import SUITE, load, variables


@dataclass(frozen=True)
class Comparison:
    """Our run on one instance, and the runs of the peers that were tried."""

    ours: Result
    peers: dict[str, Result]
    cap: float

    def counts(self, run):
        """Whether another solver confirms this run's objective."""
        others = (self.ours, *self.peers.values())
        return any(run.agrees_with(other) for other in others if other is not run)

    @property
    def fastest(self):
        """The quickest peer's run among those that count, or None."""
        counted = filter(self.counts, self.peers.values())
        return min(counted, key=lambda run: run.seconds, default=None)

    @property
    def is_bound(self):
        """Whether only we reached an optimum, though a peer was still at work at the cap."""
        runs = self.peers.values()
        stopped = any(run.status == CAPPED for run in runs)
        return self.ours.finished and stopped and not any(run.finished for run in runs)

    @property
    def ratio(self):
        """The fastest peer's time over ours, its lower bound, or None if our run does not count."""
        if self.is_bound:
            return self.cap / self.ours.seconds
        return self.fastest.seconds / self.ours.seconds if self.counts(self.ours) else None

    def time_text(self, run):
        """A run's time, in bold if it is the fastest peer's, and marked if it is contradicted."""
        if run is self.fastest:
            return f"**{run.time_text}**"
        rivals = sum(other.finished for other in (self.ours, *self.peers.values())) > 1
        return run.time_text + (" ≠" if run.finished and rivals and not self.counts(run) else "")


def compare(problem, peers, cap, **options):
    """Run us, then each peer until it ends or can no longer be the fastest."""
    comparison = Comparison(measure(OURS, problem, cap, **options), {}, cap)
    _progress(OURS, comparison.ours)
    for peer in peers:
        if applies(peer, problem):
            best = comparison.fastest
            comparison.peers[peer] = measure(peer, problem, best.seconds if best else cap)
            _progress(peer, comparison.peers[peer])
    return comparison


def _progress(solver, run):
    ending = "" if run.status == CAPPED else f", objective {run.objective:.10g}"
    print(f"  {solver}: {run.status} after {run.seconds:.2f} s{ending}", file=sys.stderr)


def ratio_text(ratio, is_bound):
    """A ratio for a table, marked if it is only a lower bound."""
    return "none" if ratio is None else ("≥ " if is_bound else "") + cell(ratio)


def main():
    flags = parser(__doc__)
    flags.add_argument("--instances", nargs="+", choices=SUITE, default=list(SUITE))
    flags.add_argument("--cap", type=float, default=100.0, help="seconds per solve (100)")
    flags.add_argument(
        "--peers",
        choices=("all", "fastest", "none"),
        default="all",
        help="every peer, only simplex and the one that is usually fastest, or none",
    )
    flags.add_argument("--scenarios", type=int, help="instead of each instance's own count")
    args = flags.parse_args()

    header = ["Instance", "Strategy", "Scenarios", "Variables", "Iterations", "ipcluster"]
    header += [*TITLES.values(), "Ratio", "Our MiB", "Peer's MiB"]
    comparisons = {}
    with Table("suite", header, args.write, labels=2) as table:
        for name in args.instances:
            problem = load(name, args.scenarios)
            peers = SUITE[name].peers
            chosen = {"all": peers, "fastest": (peers[0], "simplex"), "none": ()}[args.peers]
            found = compare(problem, chosen, args.cap, method="ipm")
            comparisons[name], ours = found, found.ours
            table.row(
                *(name, ours.kkt, problem.n_scenarios, variables(problem), ours.iterations),
                found.time_text(ours),
                *(found.time_text(found.peers[p]) if p in found.peers else None for p in PEERS),
                ratio_text(found.ratio, found.is_bound) if found.peers else None,
                None if math.isnan(ours.peak_mb) else ours.peak_mb,
                found.fastest and found.fastest.peak_mb,
            )
        if args.peers != "none":
            table.note(verdict(comparisons))
        table.note(_method(args))


def verdict(comparisons):
    """The geometric mean and the lowest ratio, and which instances they leave out.

    A ratio against a cap says more about the cap than about the peer, so it is in no mean.
    """
    counted = {name: found for name, found in comparisons.items() if found.ratio is not None}
    headline, sentences = [], []
    if ratios := [found.ratio for found in counted.values() if not found.is_bound]:
        headline.append(
            f"Geometric mean over {len(ratios)} of {len(comparisons)} instances: "
            f"{cell(statistics.geometric_mean(ratios))}."
        )
    if counted:
        name, lowest = min(counted.items(), key=lambda item: item[1].ratio)
        headline.append(f"Lowest: {ratio_text(lowest.ratio, lowest.is_bound)} ({name}).")
        sentences.append(f"**{' '.join(headline)}**")
    if bounds := [name for name, found in counted.items() if found.is_bound]:
        sentences.append(
            f"No peer finished {', '.join(bounds)}: there the ratio is a lower bound, the cap "
            "over our time, and is in no mean. No other solver confirms our objective there."
        )
    if left_out := [name for name in comparisons if name not in counted]:
        sentences.append(f"We have no confirmed optimum on {', '.join(left_out)}.")
    return "\n".join(sentences)


def _method(args):
    times = (
        f"Times are in seconds, from arrays in memory to a solution at tolerance {TOLERANCE:g}. "
        "Memory is the process's peak."
    )
    if args.peers == "none":
        return f"{times}\nVersions: {versions('numpy', 'numba')}."
    return (
        f"{times}\nThe ratio is the time of the fastest peer (bold) over ours. ✗ ended without an "
        f"optimum, ≠ agreed with no other solver to {AGREEMENT:g}, > was stopped at the cap "
        f"or the best peer's time so far, and a blank was not run.\nHiGHS has {HIGHS_THREADS} "
        "threads and no crossover. Clarabel and PIQP use one core, though Clarabel is left free to "
        "add threads where its factor is dense.\n"
        f"Versions: {versions('numpy', 'numba', 'highspy', 'clarabel', 'piqp')}."
    )
