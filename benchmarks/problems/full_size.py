"""Two models of the size for which people buy a commercial solver.

As a script this times one solve, and prints the result as JSON. It needs only public names, and so
can run on an earlier release too:

    PYTHONPATH=RELEASE python benchmarks/problems/full_size.py DATA year HOURS THREADS CAP
"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pyomo_cluster import FirstStage, TwoStageProblem, solve
from pyomo_cluster.studies.market import build_market, market_problem

YEAR = 8784
_BURNT = ("Coal", "NG", "Oil", "Nuclear")
_POUNDS_PER_TONNE = 2205


def _read_rts(folder, hours):
    """The buses, lines and units, and by hour each region's load and each farm's output."""
    import pandas as pd

    root = Path(folder) / "rts-gmlc/RTS_Data"
    tables = [pd.read_csv(root / "SourceData" / f"{k}.csv") for k in ("bus", "branch", "gen")]
    files = {"Load": "regional_Load", "WIND": "wind", "PV": "pv", "Hydro": "hydro"}
    load, *outputs = (
        pd.read_csv(root / "timeseries_data_files" / kind / f"DAY_AHEAD_{name}.csv", nrows=hours)
        for kind, name in files.items()
    )
    return *tables, load, pd.concat(outputs, axis=1)


def year(folder, hours=YEAR):
    """Capacity expansion of RTS-GMLC with 30% more load, as one matrix with no hint of structure.

    Farms, lines and batteries are built once. Each hour has DC flows, ramp limits and storage
    levels, and one row caps the carbon. Fewer `hours` stand for the whole year.
    """
    buses, lines, gens, regions, weather = _read_rts(folder, hours)
    units, farms = gens[gens.Fuel.isin(_BURNT)], gens[gens["GEN UID"].isin(weather.columns)]
    sites, weight = np.unique(farms["Bus ID"]), YEAR / hours
    share = buses["MW Load"] / buses.groupby("Area")["MW Load"].transform("sum")
    load = 1.3 * share.to_numpy() * regions[buses.Area.astype(str)].to_numpy()
    size, installed = units["PMax MW"].to_numpy(), farms["PMax MW"].to_numpy()
    rating, ramp = lines["Cont Rating"].to_numpy(), 60 * units["Ramp Rate MW/Min"].to_numpy()
    heat = weight * units.HR_avg_0.to_numpy() / 1000
    swing = np.r_[0.0, np.full(len(buses) - 1, np.inf)]

    # Each kind of variable has its shape, cost, and lower and upper bound.
    kinds = {
        "burn": ((hours, len(units)), heat * units["Fuel Price $/MMBTU"].to_numpy(), 0, size),
        "farm": (
            len(farms),
            np.where(farms.Fuel == "Wind", 110e3, 50e3),
            installed,
            installed * np.where(farms.Fuel == "Hydro", 1, 10),
        ),
        "harvest": ((hours, len(farms)), 0, 0, np.inf),
        "flow": ((hours, len(lines)), 0, -np.inf, np.inf),
        "angle": (load.shape, 0, -swing, swing),
        "shed": (load.shape, 5000 * weight, 0, load),
        "line": (len(lines), 150 * lines.Length.clip(lower=10).to_numpy(), rating, 3 * rating),
        "battery": (len(sites), 60e3, 0, np.inf),
        **dict.fromkeys(("charge", "discharge", "level"), ((hours, len(sites)), 0, 0, np.inf)),
    }

    def hourly(matrix):
        return sp.kron(sp.eye(hours), matrix, format="csr")

    def each(count):
        return sp.eye(hours * count, format="csr")

    def built(count):
        return sp.kron(np.ones((hours, 1)), sp.eye(count), format="csr")

    def at_bus(ids):
        return sp.csr_array(buses["Bus ID"].to_numpy()[:, None] == np.asarray(ids), dtype=float)

    slow, stores = ramp < size, each(len(sites))
    change = sp.eye(hours - 1, hours, k=1) - sp.eye(hours - 1, hours)
    before = sp.kron(sp.eye(hours, k=-1) + sp.eye(hours, k=hours - 1), sp.eye(len(sites)))
    factors = (weather[farms["GEN UID"]].to_numpy() / installed).round(4)
    arriving, stored = at_bus(lines["To Bus"]) - at_bus(lines["From Bus"]), hourly(at_bus(sites))
    carbon = heat * units["Emissions CO2 Lbs/MMBTU"].to_numpy() / _POUNDS_PER_TONNE
    ramps, at_most = np.tile(ramp[slow], hours - 1), (-np.inf, 0)
    injections = {"burn": at_bus(units["Bus ID"]), "harvest": at_bus(farms["Bus ID"])}
    injections |= {"flow": arriving, "shed": sp.eye(len(buses))}

    # Each kind of row has its matrices by kind of variable, and its two sides.
    rows = [
        ({"burn": sp.kron(change, sp.eye(len(units), format="csr")[slow])}, -ramps, ramps),
        (
            {"harvest": each(len(farms)), "farm": -sp.diags(factors.ravel()) @ built(len(farms))},
            *at_most,
        ),
        (
            {"flow": each(len(lines)), "angle": hourly(sp.diags(100 / lines.X) @ arriving.T)},
            *(0, 0),
        ),
        *(({"flow": s * each(len(lines)), "line": -built(len(lines))}, *at_most) for s in (1, -1)),
        *(
            ({name: stores, "battery": -duration * built(len(sites))}, *at_most)
            for name, duration in (("charge", 1), ("discharge", 1), ("level", 4))
        ),
        ({"level": stores - before, "charge": -0.93 * stores, "discharge": stores / 0.93}, 0, 0),
        (
            {k: hourly(v) for k, v in injections.items()}
            | {"discharge": stored, "charge": -stored},
            *(load.ravel(), load.ravel()),
        ),
        ({"burn": sp.csr_array(np.tile(carbon, (1, hours)))}, -np.inf, 0.15 * weight * load.sum()),
    ]
    return _assembled(kinds, rows)


def _assembled(kinds, rows):
    matrix = sp.block_array([[own.get(k) for k in kinds] for own, *_ in rows], format="csr")
    matrix.eliminate_zeros()
    cost, lower, upper = (
        np.concatenate([np.broadcast_to(kind[k], kind[0]) for kind in kinds.values()], axis=None)
        for k in (1, 2, 3)
    )
    heights = [next(iter(own.values())).shape[0] for own, *_ in rows]
    sides = (
        np.concatenate([np.broadcast_to(row[k], n) for row, n in zip(rows, heights, strict=True)])
        for k in (1, 2)
    )
    return TwoStageProblem(FirstStage(cost, matrix, *sides, lower, upper))


def day(folder, hours=24):
    """A DC market on 2,000 buses with the case's offers and 4 wind scenarios. In an hour a unit can
    ramp by a quarter of its capacity."""
    grid = {"case": Path(folder) / "grids/pglib_opf_case2000_goc.m", "network": "dc"}
    suppliers = build_market(**grid, scenarios=1, offers="case").suppliers
    is_unit = np.asarray(suppliers.kind) == "thermal"
    units = {"unit": np.asarray(suppliers.names)[is_unit], "ramp": suppliers.capacity[is_unit] / 4}
    market = build_market(**grid, scenarios=4, periods=hours, units=units, commitment=False)
    return market_problem(market)


def _timed(folder, name, hours, threads, cap):
    build, options = {"year": year, "day": day}[name], {"method": "ipm", "tol": 1e-7}
    solve(build(folder, 24 if name == "year" else 2), max_iter=1, **options)  # loads the kernels
    problem, start = build(folder, int(hours)), time.perf_counter()
    solution = solve(problem, threads=int(threads), time_limit=float(cap), **options)
    return {
        "seconds": time.perf_counter() - start,
        "status": str(solution.status),
        "objective": solution.objective,
        "iterations": solution.iterations,
        "timings": dict(solution.timings),
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        / (2**20 if sys.platform == "darwin" else 1024),
    }


if __name__ == "__main__":
    print(json.dumps(_timed(*sys.argv[1:])))
