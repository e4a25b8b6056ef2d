"""The benchmark instances, built from the public test problems.

The data folder has `smps/`, `qp/`, `grids/`, `models/` and `jump/`.
IPCLUSTER_DATA or --data names it.
"""

import csv
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat

import pyomo_cluster
from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.reshaping import take_scenarios
from pyomo_cluster.formats.mps.reader import read_mps
from pyomo_cluster.modeling.inputs import translate
from pyomo_cluster.studies.market import build_market, market_problem
from pyomo_cluster.support.ranks import Ranks

from ..harness.report import ROOT


@dataclass(frozen=True)
class Instance:
    """A member of the suite: its scenario count, and the peers from the likely fastest down."""

    scenarios: int
    peers: tuple[str, ...]


SUITE = {
    "ssn": Instance(500, ("clarabel", "piqp", "hipo", "ipx", "simplex")),
    "20term": Instance(800, ("piqp", "clarabel", "hipo", "ipx", "simplex")),
    "storm": Instance(500, ("piqp", "clarabel", "hipo", "ipx", "simplex")),
    "lands": Instance(50_000, ("piqp", "clarabel", "hipo", "ipx", "simplex")),
    "gbd": Instance(50_000, ("piqp", "clarabel", "hipo", "ipx", "simplex")),
    "cargo": Instance(4096, ("clarabel", "hipo", "piqp", "ipx", "simplex")),
    "market": Instance(64, ("ipx", "hipo", "clarabel", "piqp", "simplex")),
    "QSC205": Instance(200, ("piqp", "clarabel", "hipo")),
    "AUG3DC": Instance(32, ("hipo", "clarabel", "piqp")),
}

FRAMEWORKS = ("pypsa_energy8", "pypsa_scigrid", "egret_uc5", "oemof_storage", "tepes_9n")
JUMP = ("genx1", "genx5", "sienna_dc48", "sienna_ptdf24", "spine", "tulipa1_672", "uc_rts")
DEEP_TREES = {"pltexpa-5-6": ("pltexp", "pltexpa-5"), "wati-10-256": ("watson", "wati-10")}

_SAMPLED = {"ssn": "ssn", "20term": "20", "storm": "storm", "lands": "lands", "gbd": "gbd"}
_QP_SCENARIOS = 100
_NO_BOUND = 9e19  # the files mean 1e20, and in three of them rounding has left it just below


def data_folder():
    """The folder of public test problems. Ends the program if it is absent."""
    folder = Path(os.environ.get("IPCLUSTER_DATA", ROOT / "data"))
    if not folder.is_dir():
        raise SystemExit(f"no test problems in {folder}; give --data or set IPCLUSTER_DATA")
    return folder


def load(name, scenarios=None, seed=0, comm=None):
    """A suite instance, or the stochastic form of any QP in `qp/`.

    `scenarios` defaults to the suite's count, or to 100 outside the suite. `comm` spreads
    the scenarios over MPI ranks.
    """
    count = scenarios or (SUITE[name].scenarios if name in SUITE else _QP_SCENARIOS)
    folder = data_folder() / "smps" / name
    if name in _SAMPLED:
        core = folder / f"{_SAMPLED[name]}.cor"
        return pyomo_cluster.read_smps(core, scenarios=count, seed=seed, comm=comm)
    if name == "cargo":
        whole = folder / f"4node-{count}.sto"
        stoch, sample = (whole, None) if whole.exists() else (folder / "4node-32768.sto", count)
        files = (folder / "4node.cor", folder / "4node.tim", stoch)
        return pyomo_cluster.read_smps(*files, scenarios=sample, seed=seed, comm=comm)
    if name == "market":
        return market(count, seed, comm=comm)
    return stochastic_qp(name, count, seed, comm)


def market(scenarios, seed=0, grid="case1951_rte", comm=None):
    """The market of Cao, Laird and Zavala, (45), on a PGLib network."""
    return market_problem(build_market(grid_file(grid), scenarios=scenarios, seed=seed), comm=comm)


def grid_file(name):
    return data_folder() / "grids" / f"pglib_opf_{name}.m"


def framework_model(name):
    """An LP that an energy framework wrote, as a first stage with no scenarios."""
    with np.load(data_folder() / "models" / f"{name}.npz") as file:
        data = dict(file)
    shape = len(data["row_lower"]), len(data["cost"])
    matrix = sp.csc_array(tuple(data.pop(key) for key in ("data", "indices", "indptr")), shape)
    return TwoStageProblem(FirstStage(matrix=matrix, **data))


def jump_model(name):
    """The relaxation of a MIP that a Julia framework wrote, without its constant."""
    model = read_mps(data_folder() / "jump" / f"{name}.mps.gz")
    sides = model.row_lower, model.row_upper, model.lower, model.upper
    return TwoStageProblem(FirstStage(model.cost, model.matrix, *sides), maximize=model.maximize)


def deep_tree(name):
    """A multistage problem from SMPS files."""
    folder, stem = DEEP_TREES[name]
    files = (f"{stem}.cor", f"{stem}.tim", f"{name}.sto")
    return pyomo_cluster.read_smps(*(data_folder() / "smps" / folder / file for file in files))


def stochastic_qp(name, scenarios, seed=0, comm=None):
    """Problem (40) of Cao, Laird and Zavala, from a Maros-Mészáros QP without its bounds.

    min sum(x) + mean_s(y_s'P y_s/2 + q'y_s) with y_s + x >= 0, x >= 0, and the QP's rows on
    y_s. In each scenario both sides of each row are scaled by 1 + 0.5 U(-1, 1).
    """
    qp = maros_meszaros(name).first
    m, n = qp.n_rows, qp.n_columns
    scale = 1 + 0.5 * np.random.default_rng(seed).uniform(-1, 1, (scenarios, m))
    identity = sp.eye_array(n)
    group = ScenarioGroup(
        probability=np.full(scenarios, 1 / scenarios),
        technology=sp.vstack([sp.csr_array((m, n)), identity]),
        recourse=sp.vstack([qp.matrix.matrix(), identity]),
        cost=qp.cost,
        hessian=qp.hessian,
        row_lower=np.c_[scale * qp.row_lower, np.zeros((scenarios, n))],
        row_upper=np.c_[scale * qp.row_upper, np.full((scenarios, n), np.inf)],
        lower=-np.inf,
    )
    mine = Ranks(comm).share(scenarios)
    groups = [take_scenarios(group, slice(mine.start, mine.stop))] if mine else []
    return TwoStageProblem(FirstStage(cost=np.ones(n)), groups, comm=comm)


def maros_meszaros(name):
    """A Maros-Mészáros QP, without its constant, as a first stage with no scenarios."""
    path = data_folder() / "qp" / f"{name}.mat"
    if not path.exists():
        raise SystemExit(f"unknown instance {name}; give one of {', '.join(SUITE)} or a QP's name")
    data = loadmat(path)
    cost, lower, upper = (data[key].astype(float).ravel() for key in "qlu")
    lower[lower < -_NO_BOUND], upper[upper > _NO_BOUND] = -np.inf, np.inf
    m = len(lower) - len(cost)  # the last rows of A are the identity, and hold the bounds
    first = FirstStage(
        cost=cost,
        hessian=data["P"].astype(float),
        matrix=sp.csr_array(data["A"], dtype=float)[:m],
        row_lower=lower[:m],
        row_upper=upper[:m],
        lower=lower[m:],
        upper=upper[m:],
    )
    return TwoStageProblem(first)


def expected_optima():
    """The optimum of `maros_meszaros(name)`, by name."""
    with open(data_folder() / "qp" / "expected.csv", newline="", encoding="utf-8") as file:
        return {row["name"]: float(row["objective"]) for row in csv.DictReader(file)}


def from_pyomo(model):
    """The problem that the plugin would extract from a Pyomo model, as arrays alone."""
    return replace(translate(model, Options()).problem, names=None, outcomes=None)


def variables(problem):
    """The number of variables in the extensive form of this rank's scenarios."""
    return problem.first.n_columns + sum(g.n_scenarios * g.n_columns for g in problem.groups)
