"""Independent answers for the tests, and the public test problems where they are present."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_cluster.core.extensive import extensive_form, extensive_integers

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("IPCLUSTER_DATA", ROOT / "data"))
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the public test problems are absent; set IPCLUSTER_DATA"
)


def reference_optimum(problem, seconds=np.inf):
    """(status, objective) from HiGHS for an LP or MIP, and from Clarabel for a QP."""
    form = extensive_form(problem)
    sign = -1.0 if problem.maximize else 1.0
    if form.hessian.nnz:
        status, value = _clarabel(form, sign)
    else:
        result = milp(
            sign * form.cost,
            constraints=LinearConstraint(form.matrix, form.row_lower, form.row_upper),
            bounds=Bounds(form.lower, form.upper),
            integrality=extensive_integers(problem),
            options={"mip_rel_gap": 0.0, "time_limit": seconds},
        )
        endings = {0: "optimal", 1: "unfinished", 2: "infeasible", 3: "unbounded"}
        status = endings.get(result.status, "unknown")
        value = result.fun
    return status, sign * value + form.constant if status == "optimal" else None


def _clarabel(form, sign):
    import clarabel

    rows = sp.vstack([form.matrix, sp.eye_array(len(form.cost))]).tocsr()
    lower, upper = np.r_[form.row_lower, form.lower], np.r_[form.row_upper, form.upper]
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9
    result = clarabel.DefaultSolver(
        sp.csc_matrix(sp.triu(sign * form.hessian)),
        sign * form.cost,
        sp.csc_matrix(sp.vstack([rows[equal], rows[above], -rows[below]])),
        np.r_[upper[equal], upper[above], -lower[below]],
        [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
        ],
        settings,
    ).solve()
    statuses = {
        "Solved": "optimal",
        "PrimalInfeasible": "infeasible",
        "DualInfeasible": "unbounded",
    }
    return statuses.get(str(result.status), "unknown"), result.obj_val
