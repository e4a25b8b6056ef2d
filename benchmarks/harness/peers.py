"""The general-purpose solvers that we compare with, each given the extensive form as arrays.

A peer takes a `Program` to minimise, puts it in the layout that its solver reads, and
returns the call to time. That call covers the solver's own set-up, analysis and scaling, and
returns (status, objective without the constant, iterations).
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

TOLERANCE = 1e-7
ITERATION_LIMIT = 500  # ours; Clarabel and PIQP would stop at 200 and 250
HIGHS_THREADS = 2
LINEAR_ONLY = ("ipx", "simplex")


def _highs(solver, form):
    import highspy

    matrix, hessian = form.matrix, sp.csc_array(sp.tril(form.hessian))
    height, width = matrix.shape
    options = {
        "output_flag": False,
        "solver": solver,
        "run_crossover": "off",
        "threads": HIGHS_THREADS,
        "ipm_optimality_tolerance": TOLERANCE,
        "primal_feasibility_tolerance": TOLERANCE,
        "dual_feasibility_tolerance": TOLERANCE,
    }

    def run():
        highs = highspy.Highs()
        for name, value in options.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise RuntimeError(f"HiGHS refuses {name}={value}; install highspy[extras]")
        highs.passModel(
            *(width, height, matrix.nnz, hessian.nnz),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.HessianFormat.kTriangular)),
            *(int(highspy.ObjSense.kMinimize), 0.0, form.cost),
            *(form.lower, form.upper, form.row_lower, form.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data),
            *(hessian.indptr, hessian.indices, hessian.data),
            np.zeros(width, dtype=np.int32),
        )
        highs.run()
        info, status = highs.getInfo(), highs.modelStatusToString(highs.getModelStatus())
        iterations = max(info.ipm_iteration_count, info.simplex_iteration_count)
        return status.lower(), info.objective_function_value, iterations

    return run


def _clarabel(form):
    import clarabel

    rows = sp.vstack([form.matrix, sp.eye_array(len(form.cost))]).tocsr()
    lower, upper = np.r_[form.row_lower, form.lower], np.r_[form.row_upper, form.upper]
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    inequalities = int(above.sum() + below.sum())
    data = (
        sp.csc_matrix(sp.triu(form.hessian)),
        form.cost,
        sp.csc_matrix(sp.vstack([rows[equal], rows[above], -rows[below]])),
        np.r_[upper[equal], upper[above], -lower[below]],
        [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(inequalities)],
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter = False, ITERATION_LIMIT
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE

    def run():
        result = clarabel.DefaultSolver(*data, settings).solve()
        solved = result.status == clarabel.SolverStatus.Solved
        return "optimal" if solved else str(result.status), result.obj_val, result.iterations

    return run


def _piqp(form):
    import piqp

    rows, lower, upper = form.matrix.tocsr(), form.row_lower, form.row_upper
    equal = lower == upper
    ranged = (np.isfinite(lower) | np.isfinite(upper)) & ~equal
    data = (
        *(sp.csc_matrix(sp.triu(form.hessian)), form.cost),
        *(sp.csc_matrix(rows[equal]), upper[equal]),
        *(sp.csc_matrix(rows[ranged]), lower[ranged], upper[ranged]),
        *(form.lower, form.upper),
    )

    def run():
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.max_iter = ITERATION_LIMIT
        settings.eps_abs = settings.eps_rel = TOLERANCE
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = TOLERANCE
        solver.setup(*data)
        status, info = solver.solve(), solver.result.info
        return "optimal" if status == piqp.PIQP_SOLVED else status.name, info.primal_obj, info.iter

    return run


PEERS = {
    "piqp": _piqp,
    "clarabel": _clarabel,
    "hipo": partial(_highs, "hipo"),
    "ipx": partial(_highs, "ipx"),
    "simplex": partial(_highs, "simplex"),
}
TITLES = {
    "piqp": "PIQP",
    "clarabel": "Clarabel",
    "hipo": "HiPO",
    "ipx": "IPX",
    "simplex": "Simplex",
}


def applies(peer, problem):
    """Whether the peer takes this kind of problem."""
    return not (peer in LINEAR_ONLY and problem.is_quadratic)
