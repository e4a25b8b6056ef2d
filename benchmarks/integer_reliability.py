"""Small seeded models with integers, by every method, against enumeration or HiGHS.

python -m benchmarks.integer_reliability [--first 0] [--seeds 3000] [--processes 2]

Each method solves each model to the end, and again under a small limit. At the limit it may claim
nothing false either: no bound beyond the optimum, and no plan that is better than it. Half of the
models maximise, and a third have a warm start at random values. A miss is printed as it is found.
"""

import math
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from benchmarks.harness.report import Table, parser
from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve
from pyomo_cluster.core.problem import stages_of, with_stages
from pyomo_cluster.core.reshaping import with_costs_times
from pyomo_cluster.errors import InputError
from pyomo_cluster.methods.integer import method as choice
from tests.methods.decomposition.problems import anything
from tests.methods.integer.problems import by_enumeration, curved, harsh, switched
from tests.reference import reference_optimum

AGREEMENT = 1e-6
AS_IF_LARGE = "auto, as on a large model"
METHODS = ("auto", AS_IF_LARGE, "benders", "highs", "partition")
VERDICTS = ("Right", "Wrong", "Not solved", "Refused")

_PATIENCE = 60
"""The seconds for a solve to the end."""

_LIMITS = [{"max_iter": n} for n in (0, 1, 2, 5)] + [{"time_limit": s} for s in (0, 0.005, 0.03)]
_REACH = 20
_CLAIMS = ("optimal", "infeasible", "unbounded")


def assignments(seed):
    """Capacity to buy, and then whole jobs to assign to it, as in SIPLIB's sslp and dcap.

    Capacity comes in binary, general integer or continuous amounts, the last after a fixed charge
    with a big M. In some members no job may be dropped, and in some the sizes and costs are random.
    """
    rng = np.random.default_rng([seed, 3])
    sites, jobs, count = rng.integers(2, 4), rng.integers(2, 5), rng.integers(2, 9)
    kind, n, eye = rng.choice(["binary", "general", "mixed"]), sites * jobs, np.eye(sites)
    rent = rng.uniform(5, 25, sites)
    if kind == "mixed":
        cost, rows = (
            np.r_[rent, rng.uniform(0.2, 1, sites)],
            np.c_[-rng.choice([40, 1e4]) * eye, eye],
        )
        integer = np.arange(2 * sites) < sites
        first = FirstStage(cost, rows, None, 0, upper=np.where(integer, 1, np.inf), integer=integer)
        capacity = np.c_[0 * eye, eye]
    else:
        most = 1 if kind == "binary" else 3
        first = FirstStage(rent / most, upper=most, integer=True)
        capacity = eye * rng.uniform(10, 25, sites) / most

    def table(low, high, size):
        return rng.uniform(low, high, (count if rng.random() < 0.5 else 1, size))

    size, recourse = table(3, 10, n), np.zeros((count, sites + jobs, n + jobs))
    recourse[:, :sites, :n] = np.kron(eye, np.ones(jobs)) * size[:, None]
    recourse[:, sites:] = np.tile(np.eye(jobs), sites + 1)
    demand = rng.integers(0, rng.choice([2, 3]), (count, jobs))
    price = table(-4, 6, n)
    group = ScenarioGroup(
        rng.dirichlet(np.ones(count)),
        np.r_[-capacity, np.zeros((jobs, first.n_columns))],
        recourse,
        np.c_[price, np.full((len(price), jobs), 30.0)],
        np.c_[np.full((count, sites), -np.inf), demand],
        np.c_[np.zeros((count, sites)), demand],
        upper=np.r_[np.full(n, demand.max()), np.full(jobs, rng.choice([0, np.inf, np.inf]))],
        integer=np.arange(n + jobs) < n,
    )
    return TwoStageProblem(first, [group])


def awkward(seed, integer_recourse):
    """Every kind of bound and row. Integers are bounded, or HiGHS might search for ever."""
    problem, rng, stages = anything(seed, integers=True), np.random.default_rng(seed), []
    for k, stage in enumerate(stages_of(problem)):
        if k and integer_recourse:
            stage = replace(stage, integer=rng.random(stage.n_columns) < 0.5)
        reach = np.inf if stage.integer is None else np.where(stage.integer, _REACH, np.inf)
        lower, upper = np.maximum(stage.lower, -reach), np.minimum(stage.upper, reach)
        stages.append(replace(stage, lower=lower, upper=upper))
    return with_stages(problem, stages)


def enumerated(problem):
    if math.isnan(optimum := by_enumeration(problem)):
        return "unfinished", None
    return ("optimal", optimum) if optimum < math.inf else ("infeasible", None)


def by_highs(problem):
    return reference_optimum(problem, _PATIENCE / 10)


FAMILIES = {
    "switched flows": (lambda k: switched(k, [3, 6, 20][k % 3]), enumerated),
    "big Ms and odd units": (lambda k: harsh(k, fixed_recourse=k % 2 == 1), enumerated),
    "quadratic costs": (lambda k: curved(k, cross=k % 2 == 1, later=k % 3 == 2), enumerated),
    "awkward rows": (lambda k: awkward(k, False), by_highs),
    "awkward rows, integer recourse": (lambda k: awkward(k, True), by_highs),
    "assignments": (assignments, by_highs),
}


def posed(problem, rng):
    """The problem to solve, its sign, and its options. It may maximise, or have a start."""
    sign, warm = int(rng.choice([1, -1])), bool(rng.random() < 1 / 3)
    stages = [with_costs_times(stage, sign) for stage in stages_of(problem)]
    if warm:
        n = problem.first.n_columns
        start = rng.choice([0, 1, 1, 2, 0.5, np.nan], (1, n), p=[0.35, 0.2, 0.2, 0.05, 0.05, 0.15])
        stages[0] = replace(stages[0], start=start)
    problem = with_stages(problem, stages, constant=sign * problem.constant, maximize=sign < 0)
    return problem, sign, {"mipgap": 0, "threads": 1, "warmstart": warm}


def falsehood(solution, sign, status, optimum):
    """What the solution claims that the status and the optimum of the minimisation deny, or ""."""
    possible = ("infeasible", "unbounded") if status == "unknown" else (status,)
    if solution.status in _CLAIMS and solution.status not in possible:
        return f"{solution.status}, but it is {status}"
    has_a_plan = solution.gap < math.inf
    if status == "infeasible" and has_a_plan:
        return "a plan, but it is infeasible"
    if status == "unbounded" and sign * solution.bound > -math.inf:
        return f"the bound {solution.bound}, but it is unbounded"
    if status != "optimal":
        return ""
    slack = AGREEMENT * max(1, abs(optimum))
    for bound in (solution.bound, *(line.bound for line in solution.history)):
        if bound is not None and sign * bound > optimum + slack:
            return f"the bound {bound}, but the optimum is {sign * optimum}"
    excess = sign * solution.objective - optimum
    if (has_a_plan and excess < -slack) or (solution.status == "optimal" and not excess <= slack):
        return f"the objective {solution.objective}, but the optimum is {sign * optimum}"
    return ""


def as_if_large():
    """Small models would go to HiGHS at once."""
    return patch.object(choice, "SMALL_PROBLEM", -math.inf)


def verdict(problem, sign, truth, method, options, limit):
    """One of `VERDICTS`, and the reason for a miss."""
    with as_if_large() if method == AS_IF_LARGE else nullcontext():
        for own in (limit, {}):
            settings = {"method": method.partition(",")[0], "time_limit": _PATIENCE} | options | own
            try:
                solution = solve(problem, **settings)
            except InputError as error:
                return "Not solved" if method.startswith("auto") else "Refused", str(error)
            except Exception as error:
                return "Wrong", f"{error!r} with {settings}"
            if claim := falsehood(solution, sign, *truth):
                return "Wrong", f"{claim}, with {settings}"
    return ("Right", "") if solution.status in _CLAIMS else ("Not solved", solution.message)


def case(seed):
    """The family of a seed, its problem, its sign, its status and optimum, options and a limit."""
    member, k = divmod(seed, len(FAMILIES))
    family, (build, reference) = list(FAMILIES.items())[k]
    problem, rng = build(member), np.random.default_rng([seed, 1])
    truth = reference(problem)
    problem, sign, options = posed(problem, rng)
    return family, problem, sign, truth, options, _LIMITS[rng.integers(len(_LIMITS))]


def verdicts(seed):
    family, problem, sign, truth, options, limit = case(seed)
    if truth[0] == "unfinished":
        return None
    words = {}
    for method in METHODS:
        words[method], reason = verdict(problem, sign, truth, method, options, limit)
        if words[method] in ("Wrong", "Not solved"):
            print(f"seed {seed} ({family}), {method}: {words[method]}: {reason}", file=sys.stderr)
    return words


def main():
    flags = parser(__doc__)
    flags.add_argument("--first", type=int, default=0, help="the first seed (0)")
    flags.add_argument("--seeds", type=int, default=3000, help="how many (3000)")
    flags.add_argument("--processes", type=int, help="how many (one for each core)")
    args = flags.parse_args()
    seeds = range(args.first, args.first + args.seeds)
    with ProcessPoolExecutor(args.processes) as pool:
        by_seed = dict(zip(seeds, pool.map(verdicts, seeds), strict=True))
    drawn, seeds = len(seeds), [seed for seed in seeds if by_seed[seed]]
    with Table("integer-reliability", ["Method", *VERDICTS], args.write, timed=False) as table:
        for method in METHODS:
            counts = Counter(by_seed[seed][method] for seed in seeds)
            table.row(method, *(counts[word] for word in VERDICTS))
            for word in ("Wrong", "Not solved"):
                if missed := [str(seed) for seed in seeds if by_seed[seed][method] == word]:
                    table.note(f"{word} in row {method}: seeds {', '.join(missed)}.")
        table.note(f"The {len(seeds):,} models come in turn from: {'; '.join(FAMILIES)}.")
        if drawn > len(seeds):
            table.note(f"Another {drawn - len(seeds)} are left out, for want of a reference.")


if __name__ == "__main__":
    main()
