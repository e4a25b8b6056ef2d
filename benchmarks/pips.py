"""The suite's LPs and the practitioners' shapes beside PIPS-IPM++, which also uses structure.

It needs Python 3.12 or later, so it gets an environment of its own:

python3.12 -m venv build/pips
build/pips/bin/pip install "pipsipmpp[solver]" mpich
python -m benchmarks.pips --environment build/pips
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from pyomo_cluster.core.extensive import extensive_form
from pyomo_cluster.structure.choice import best_dissection
from pyomo_cluster.structure.parts import parts_of
from pyomo_cluster.support.ranks import Ranks

from .harness.isolated import CAPPED, OURS, Result, measure
from .harness.peers import TOLERANCE
from .harness.report import ROOT, Table, parser
from .problems.catalogue import problem_named
from .problems.instances import SUITE
from .problems.shapes import SHAPES
from .suite import Comparison, ratio_text, verdict

_RANKS = 2
_ITS_LAST_MU = 1e-6
_LAUNCH = 3.0
"""Seconds beyond the cap for starting the ranks and reading the problem."""

_LINEAR = [name for name, instance in SUITE.items() if "ipx" in instance.peers]


def blocks_by_column(problem, most):
    """Our pieces, bundled into at most so many blocks, for each column of the extensive form.

    Blocks count from 1, and the top is block 0.
    """
    cut = best_dissection(parts_of(problem, Ranks()), Ranks())
    counts = [part.count for part in cut.parts]
    pieces = sum(counts) - 1
    block = np.r_[0, 1 + np.arange(pieces) * min(most, pieces) // pieces]
    tables = [
        np.repeat(own[:, None], part.size, axis=1)
        for part, own in zip(cut.parts, np.split(block, np.cumsum(counts)), strict=False)
    ]
    pairs = [tuple(np.hsplit(t, [p.columns])) for t, p in zip(tables, cut.parts, strict=True)]
    return np.concatenate([pair[0].ravel() for pair in cut.origins.restore(pairs)]).astype(int)


def cost_scale(form, objective):
    """PIPS-IPM++ stops at a fixed mean complementarity. Costs times this make that our gap."""
    sides = form.lower, form.upper, form.row_lower, form.row_upper
    gap = _ITS_LAST_MU * sum(np.isfinite(side).sum() for side in sides)
    return max(1.0, gap / (TOLERANCE * (1.0 + abs(objective))))


def run_pips(problem, blocks, environment, cap, objective):
    """PIPS-IPM++, timed from arrays on the first rank to a solution of about this objective."""
    form, programs = extensive_form(problem), Path(environment).resolve() / "bin"
    arrays = {name: getattr(form.matrix, name) for name in ("data", "indices", "indptr")}
    for name in ("cost", "lower", "upper", "row_lower", "row_upper"):
        arrays[name] = getattr(form, name)
    scale = cost_scale(form, objective)
    arrays["cost"] = scale * form.cost
    variables = {"OMP_NUM_THREADS": "1", "LD_LIBRARY_PATH": str(programs.parent / "lib")}
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "problem.npz"), Path(folder, "result.json")
        np.savez(given, block=blocks_by_column(problem, blocks), **arrays)
        job = [programs / "python", "-P", ROOT / "benchmarks/harness/pips_job.py", given, found]
        command = [programs / "mpiexec", "-n", str(_RANKS), *job]
        with subprocess.Popen(
            command, env=os.environ | variables, cwd=folder, stdout=subprocess.DEVNULL
        ) as ranks:
            try:
                ranks.wait(cap + _LAUNCH)
            except subprocess.TimeoutExpired:
                ranks.terminate()  # mpiexec then ends its ranks, which a kill would leave running
                return Result(CAPPED, float(cap))
        if not found.exists():
            return Result("crashed")
        fields = json.loads(found.read_text(encoding="utf-8"))
    return Result(**fields | {"objective": fields["objective"] / scale + problem.constant})


def main():
    flags = parser(__doc__)
    flags.add_argument("--environment", default="build/pips", help="where PIPS-IPM++ is installed")
    flags.add_argument("--models", nargs="+", choices=[*_LINEAR, *SHAPES])
    flags.add_argument("--blocks", nargs="+", type=int, default=[64], help="counts to try (64)")
    flags.add_argument("--cap", type=float, default=100.0, help="seconds per solve (100)")
    args = flags.parse_args()
    header = ["Model", "ipcluster", *(f"PIPS-IPM++, {count} blocks" for count in args.blocks)]
    comparisons = {}
    with Table("pips", [*header, "Ratio"], args.write) as table:
        for name in args.models or (*_LINEAR, *SHAPES):
            problem = problem_named(name)
            ours = measure(OURS, problem, args.cap, method="ipm")
            found = comparisons[name] = Comparison(ours, {}, args.cap)
            for count in args.blocks:
                cap = found.fastest.seconds if found.fastest else args.cap
                found.peers[count] = run_pips(problem, count, args.environment, cap, ours.objective)
            times = map(found.time_text, (ours, *found.peers.values()))
            table.row(name, *times, ratio_text(found.ratio, found.is_bound))
        table.note(verdict(comparisons))


if __name__ == "__main__":
    main()
