"""The example of AC dispatch, on MATPOWER cases."""

from __future__ import annotations

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from examples import ac_dispatch
from pyomo_cluster.market.inputs.matpower.statements import CaseFile

from .instances import data_folder


def read_grid(path: Path) -> ac_dispatch.Grid:
    fields = CaseFile(path).fields
    tables = (fields[name].rows for name in ("bus", "gen", "branch", "gencost"))
    return ac_dispatch.Grid(fields["baseMVA"].rows[0][0], *tables)


def dispatch(path: Path, scenarios: int) -> Any:
    grid = read_grid(path)
    return ac_dispatch.build_model(grid, ac_dispatch.load_factors(grid, scenarios))


def power_flow(path: Path) -> Any:
    """One scenario, with the case's own loads."""
    grid = read_grid(path)
    return ac_dispatch.build_model(grid, np.ones((1, len(grid.bus))))


def cute_problems():
    """By name, each one's NL file and the objective that Ipopt reaches."""
    folder = data_folder() / "cute"
    rows = csv.DictReader((folder / "expected.csv").read_text().splitlines())
    return {r["name"]: (folder / f"{r['name']}.nl.gz", float(r["ipopt_objective"])) for r in rows}


def semibatch(count):
    """parmest's estimator for its semibatch reactor. The ten experiments repeat."""
    from pyomo.contrib.parmest.examples.semibatch.semibatch import SemiBatchExperiment
    from pyomo.contrib.parmest.parmest import Estimator

    paths = (data_folder() / f"semibatch/exp{k % 10 + 1}.out" for k in range(count))
    return Estimator([SemiBatchExperiment(json.loads(path.read_text())) for path in paths])
