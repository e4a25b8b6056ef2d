"""The example of AC dispatch, on MATPOWER cases."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from examples import ac_dispatch
from pyomo_cluster.market.inputs.matpower.statements import CaseFile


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
