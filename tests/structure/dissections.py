"""Cuts that no search would choose, and problems that are worth a search."""

from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem
from pyomo_cluster.methods.ipm import scaled
from pyomo_cluster.structure import shapes
from pyomo_cluster.structure.dissection import Dissection, dissect
from pyomo_cluster.structure.finding import separated
from pyomo_cluster.structure.graph import TOP, graph_of


@contextmanager
def cutting_by(choose):
    """Solves inside this block cut as `choose(parts, ranks)` says, and unite unlike pieces."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scaled, "best_dissection", lambda parts, ranks, known: choose(parts, ranks))
        patch.setattr(shapes, "FEWEST_PIECES", 1)
        patch.setattr(shapes, "FEWEST_NODES", 1)
        patch.setattr(shapes, "_INTERIOR", 0)
        patch.setattr(shapes, "_SIZE_RANGE", (0.5, 2.0))
        patch.setattr(shapes, "_NEW_ENTRIES", 100.0)
        yield


def undissected():
    return cutting_by(lambda parts, ranks: Dissection(parts))


def dissected_at_random(seed):
    """Some groups are written out, and runs of their nodes or single ones get random labels."""

    def choose(parts, ranks):
        rng = np.random.default_rng([seed, ranks.rank])
        loose = [k for k in range(1, len(parts)) if k == 1 or rng.random() < 0.6]
        graph = graph_of(parts, loose, shared=ranks.size > 1)
        run, count = rng.choice([1, 4, 9]), rng.integers(2, 4 + graph.size // 4)
        labels = rng.integers(0, count, graph.size).repeat(run)[: graph.size]
        labels[rng.random(graph.size) < 0.1] = TOP
        return dissect(graph, shapes.shapes_of(graph, separated(graph, labels)), ranks)

    return cutting_by(choose)


def stores(years, hours, seed=0):
    """A plant and a store are sized for some years of demand. Levels chain the hours in a cycle."""
    rng, eye, ones = np.random.default_rng(seed), sp.eye_array(hours), np.ones((hours, 1))
    previous = sp.eye_array(hours, k=-1) + sp.eye_array(hours, k=hours - 1)
    demand = rng.uniform(50, 150, (years, hours))
    none, zeros = np.full_like(demand, -np.inf), np.zeros_like(demand)
    group = ScenarioGroup(
        probability=rng.dirichlet(np.full(years, 5.0)),
        technology=sp.vstack([sp.csr_array((2 * hours, 2)), -sp.block_diag([ones, ones])]),
        recourse=sp.block_array(  # output, charge, discharge, level and shortfall
            [
                [eye, -eye, eye, None, eye],
                [None, -0.9 * eye, eye, eye - previous, None],
                [eye, None, None, None, None],
                [None, None, None, eye, None],
            ]
        ),
        cost=np.repeat([3.0, 0.0, 0.1, 0.0, 90.0], hours),
        row_lower=np.hstack([demand, zeros, none, none]),
        row_upper=np.hstack([demand, zeros, zeros, zeros]),
    )
    return TwoStageProblem(FirstStage([10.0 * hours, 0.5 * hours]), [group])


def outages(buses, seed=0):
    """A meshed network, with a group of one scenario for each line that fails."""
    rng = np.random.default_rng(seed)
    start = np.r_[np.arange(buses), np.arange(0, buses, 2)]
    end = np.r_[np.arange(1, buses + 1), rng.integers(2, 9, buses // 2) + start[buses:]] % buses
    lines, plants = np.arange(len(start)), np.arange(0, buses, 5)
    incidence = sp.csr_array(
        (np.repeat([-1.0, 1.0], len(lines)), (np.r_[start, end], [*lines] * 2))
    )
    placed, eye = sp.eye_array(buses).tocsc()[:, plants], sp.eye_array(buses)
    demand, limit = rng.uniform(5, 30, buses), rng.uniform(40, 90, len(lines))
    susceptance, groups = rng.uniform(5, 20, len(lines)), []
    for failed in lines:
        own = np.delete(lines, failed)
        angles = sp.diags_array(susceptance[own]) @ incidence[:, own].T
        groups.append(
            ScenarioGroup(
                [1 / len(lines)],
                sp.vstack([placed, sp.csr_array((len(own), len(plants)))]),
                sp.block_array(  # flows, angles, shortfall and surplus
                    [
                        [incidence[:, own], None, eye, -eye],
                        [sp.eye_array(len(own)), angles, None, None],
                    ]
                ),
                cost=np.r_[np.zeros(len(own) + buses), np.full(2 * buses, 500.0)],
                row_lower=np.r_[demand, np.zeros(len(own))],
                row_upper=np.r_[demand, np.zeros(len(own))],
                lower=np.r_[-limit[own], np.full(buses, -100.0), np.zeros(2 * buses)],
                upper=np.r_[limit[own], np.full(buses, 100.0), np.full(2 * buses, np.inf)],
            )
        )
    return TwoStageProblem(FirstStage(rng.uniform(10, 60, len(plants)), upper=200.0), groups)
