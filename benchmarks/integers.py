"""Models with integers, beside HiGHS, SCIP and progressive hedging at the same gap.

python -m benchmarks.integers [--only facilities siplib ...] [--members fac0 sizes-10 ...]

Each run is saved as it ends. `--reuse` takes saved runs in place of new ones, so a long run can be
done in parts, and `--reuse highs scip hedging` measures only ipcluster again.
"""

import json
import math
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from .harness.hedging import ITERATIONS_PER_BOUND, RHO
from .harness.integer_runs import SOLVERS, IntegerRun, measure
from .harness.isolated import AGREEMENT, CAPPED, OURS
from .harness.mpi_job import launch
from .harness.peers import HIGHS_THREADS
from .harness.report import ROOT, Table, cell, parser, parts, versions
from .problems import integer as models

GAP, SIPLIB_GAP, COMMITMENT_GAP = 1e-4, 1e-3, 1e-2

_TITLES = {"highs": "HiGHS", "scip": "SCIP", "hedging": "Hedging"}
_ON_RANKS = "sslp_10_50-500"
_WHOLE_CALL = "Each time is that of `SolverFactory(name).solve(model)`."
_FROM_ARRAYS = "Each time runs from arrays in memory, and HiGHS gets the extensive form."


def saved_or_new(args, member, solver, run):
    """The last saved run if this solver's are to be reused, or else `run()`, which is saved."""
    path, reusable = args.results, args.reuse is not None and solver in (args.reuse or [solver])
    lines = path.read_text(encoding="utf-8").splitlines() if reusable and path.exists() else []
    for key, fields in map(json.loads, reversed(lines)):
        if key == [member, solver]:
            return IntegerRun(**fields)
    new = run()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8") as file:
        print(json.dumps([[member, solver], vars(new)]), file=file)
    return new


def time_text(run):
    if run.status != CAPPED:
        return cell(run.seconds) if run.finished else f"✗ ({run.status})"
    gap = f" (gap {cell(100 * run.gap)}%)" if run.gap < math.inf else ""
    return f"> {cell(run.seconds)}{gap}"


def ratio(ours, peers):
    """The fastest peer's time over ours as text, and as a number unless it is only a bound."""
    finished = [run.seconds for run in peers if run.finished]
    capped = [run.seconds for run in peers if run.status == CAPPED]
    if ours.finished and finished:
        return cell(value := min(finished) / ours.seconds), value
    if ours.finished and capped:
        return f"> {cell(min(capped) / ours.seconds)}", None
    if ours.status == CAPPED and finished:
        return f"< {cell(min(finished) / ours.seconds)}", None
    return "", None


def contradict(runs):
    """Whether one run's bound lies above another's objective. Two that finish must agree so."""
    objective, bound = min(run.objective for run in runs), max(run.bound for run in runs)
    return bound - objective > AGREEMENT * max(1, abs(objective))


def compare(args, name, members, gap, timing, peers=("highs",), describe=None, known=None):
    """The table of one set.

    Args:
        members: the function that builds each member, by name.
        timing: sentences on what is timed.
        describe, known: give a member's description, and a run with its published optimum.
    """
    members = {key: build for key, build in members.items() if key in (args.members or members)}
    peers = [peer for peer in peers if peer in args.peers]
    if not members:
        return
    against = {f"Ratio to {_TITLES[peer]}": [peer] for peer in peers[:1]}
    against |= {"Ratio to the fastest": peers} if len(peers) > 1 else {}
    labels = ["Model", *(["Data"] if describe else []), "Our method"]
    header = [*labels, "Objective", OURS, *(_TITLES[peer] for peer in peers), *against]
    values = {title: [] for title in against}
    with Table(f"integers-{name}", header, args.write, labels=len(labels)) as table:
        for member, build in members.items():
            runs = {
                solver: saved_or_new(
                    args, member, solver, partial(measure, solver, build, gap, args.cap)
                )
                for solver in (OURS, *peers)
            }
            ours, ratios = runs[OURS], []
            is_wrong = contradict([*runs.values(), *([known(member)] if known else [])])
            if is_wrong:
                table.note(f"**The answers on {member} contradict each other.**")
            for title, names in against.items():
                text, value = ("✗", None) if is_wrong else ratio(ours, [runs[n] for n in names])
                ratios.append(text)
                values[title] += [value] if value else []
            words = [member, *([describe(member)] if describe else []), ours.method]
            table.row(*words, f"{ours.objective:,.7g}", *map(time_text, runs.values()), *ratios)
        for title, own in values.items():
            if own:
                table.note(
                    f"{title}: the geometric mean is {cell(geometric_mean(own))} and the least is "
                    f"{cell(min(own))}, over the {len(own)} of {len(members)} rows in which it is "
                    "a number and not a bound."
                )
        table.note(
            f"The times are seconds to a gap of {100 * gap:g}%, each in a new process. {timing} "
            f"HiGHS may use {HIGHS_THREADS} threads ({versions('pyomo', 'highspy')})."
        )


def facilities(args):
    seeds = {f"fac{seed}": seed for seed in range(args.seed, args.seed + args.count)}

    def describe(member):
        traits = models.facility_traits(seeds[member])
        text = "{sites} × {customers} × {scenarios}, rent {level:.0f}".format(**traits)
        text += ", random costs" if traits["random_costs"] else ""
        return text if traits["lost_sales"] else f"{text}, no lost sales"

    members = {member: partial(models.facilities, seed) for member, seed in seeds.items()}
    timing = f"{_WHOLE_CALL} The sizes are the sites, the customers and the scenarios."
    compare(args, "facilities", members, GAP, timing, describe=describe)


def capacities(args):
    seeds = {f"cap{seed}": seed for seed in range(args.seed, args.seed + args.count)}

    def describe(member):
        return " × ".join(map(str, models.capacity_traits(seeds[member]).values()))

    members = {member: partial(models.capacities, seed) for member, seed in seeds.items()}
    timing = f"{_WHOLE_CALL} The sizes are the resources, tasks, periods and scenarios."
    compare(args, "capacities", members, SIPLIB_GAP, timing, describe=describe)


def networks(args):
    def known(member):
        optimum = models.network_optimum(member.removeprefix("net-"))
        return IntegerRun(0.0, "optimal", optimum + 0.05, optimum - 0.05)

    members = {f"net-{name}": partial(models.network_design, name) for name in models.NETWORKS}
    compare(args, "networks", members, GAP, _WHOLE_CALL, known=known)


def siplib(args):
    timing = (
        f"{_FROM_ARRAYS} So does SCIP, which uses one core. Hedging is mpi-sppy's progressive "
        f"hedging in one process, with rho = {RHO:g}, HiGHS for the scenarios, and a Lagrangian "
        f"bound after every {ITERATIONS_PER_BOUND} iterations."
    )
    members = {name: partial(models.siplib, name) for name in models.SIPLIB}
    compare(args, "siplib", members, SIPLIB_GAP, timing, peers=list(_TITLES))


def rts(args):
    days = [*((season, 10) for season in models.DAYS), ("summer", 30)]
    members = {f"uc{n}-{season}": partial(models.rts_commitment, season, n) for season, n in days}
    timing = f"{_FROM_ARRAYS} A model's name has its number of scenarios."
    compare(args, "rts", members, COMMITMENT_GAP, timing)


def commitment(args):
    compare(args, "commitment", {"commitment": models.commitment}, COMMITMENT_GAP, _WHOLE_CALL)


def ranks(args):
    def run(member, size):
        options = {"method": "auto", "tol": 1e-8, "mipgap": SIPLIB_GAP, "time_limit": args.cap}
        slowest = launch(size, member, 0, **options).slowest
        status = CAPPED if slowest.status == "time_limit" else slowest.status
        return IntegerRun(slowest.seconds, status, slowest.objective)

    header = ["Model", "One rank", "Two ranks", "Ratio", "Objective on one", "Objective on two"]
    if not (members := [name for name in args.members or [_ON_RANKS] if name in models.SIPLIB]):
        return
    with Table("integers-ranks", header, args.write) as table:
        for member in members:
            one, two = runs = [
                saved_or_new(args, f"{member} on {size}", OURS, partial(run, member, size))
                for size in (1, 2)
            ]
            agree = math.isclose(one.objective, two.objective, rel_tol=SIPLIB_GAP)
            speed = "✗" if one.finished and two.finished and not agree else ratio(two, [one])[0]
            table.row(member, *map(time_text, runs), speed, *(f"{r.objective:,.7g}" for r in runs))
        table.note(
            f"The times are seconds to a gap of {100 * SIPLIB_GAP:g}%, with one thread each."
        )


def main():
    flags = parser(__doc__)
    flags.add_argument("--members", nargs="+", help="the rows to run, by name (all)")
    flags.add_argument("--peers", nargs="*", choices=_TITLES, default=list(_TITLES))
    flags.add_argument("--cap", type=float, default=300.0, help="the seconds for a solve (300)")
    flags.add_argument("--seed", type=int, default=0, help="that of a family's first member (0)")
    flags.add_argument("--count", type=int, default=12, help="how many members to draw (12)")
    flags.add_argument("--reuse", nargs="*", choices=SOLVERS, help="take these (all) as saved")
    flags.add_argument(
        "--results",
        type=Path,
        default=ROOT / "build" / "integers.jsonl",
        help="where the runs are saved (build/integers.jsonl)",
    )
    parts(flags, facilities, capacities, networks, siplib, rts, commitment, ranks)


if __name__ == "__main__":
    main()
