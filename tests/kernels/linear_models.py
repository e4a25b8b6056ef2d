"""Solves linear models of many kinds, and prints the kernels that none of them has called."""

import numpy as np

from benchmarks.problems.generated import bare, capacity_problem
from benchmarks.problems.instances import from_pyomo
from benchmarks.problems.integer import facilities
from benchmarks.problems.shapes import hydro_tree, portfolio
from pyomo_cluster import FirstStage, TwoStageProblem, solve
from pyomo_cluster.core.options import STRATEGY_OPTIONS
from pyomo_cluster.kernels.ahead import linear_kernels
from tests.generators import hard, infeasible, planted, unbounded
from tests.structure.dissections import outages


def dense_qp(size):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(size, size))
    return TwoStageProblem(FirstStage(cost=rng.normal(size=size), hessian=root @ root.T), [])


def main():
    for kkt in STRATEGY_OPTIONS:
        solve(capacity_problem(20), method="ipm", kkt=kkt, max_iter=2)
    for method in ("inexact", "partition", "lshaped", "level"):
        solve(capacity_problem(20), method=method, max_iter=3)
    for seed in range(4):
        solve(planted(seed, quadratic=seed % 2).problem, presolve=seed < 2)
        for problem in (hard(seed).problem, infeasible(seed)[0], unbounded(seed)):
            solve(problem)
    solve(from_pyomo(facilities(sites=3, customers=4, scenarios=5)), method="benders")
    trees = [
        bare(each, shuffled=True) for each in (capacity_problem(400), from_pyomo(hydro_tree(6)))
    ]
    for problem in (*trees, outages(40), from_pyomo(portfolio(60, 200)), dense_qp(300)):
        for threads in (1, 2):
            solve(problem, method="ipm", threads=threads, max_iter=2)
    print(*(kernel.__name__ for kernel in linear_kernels() if not kernel.signatures))


if __name__ == "__main__":
    main()
