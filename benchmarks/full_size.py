"""A year of RTS-GMLC and a day on 2,000 buses, beside an earlier release and on one thread.

python -m benchmarks.full_size [--release FOLDER] [--cap SECONDS] [--write]
"""

import json
import os
import subprocess
import sys

from .harness.isolated import Result, same_objective
from .harness.report import ROOT, Table, cell, parser
from .problems import full_size
from .problems.instances import data_folder


def measured(package, name, hours, threads, cap):
    """One solve, in a process that takes ipcluster from the folder `package`."""
    arguments = map(str, (data_folder(), name, hours, threads, cap))
    done = subprocess.run(
        [sys.executable, full_size.__file__, *arguments],
        env=os.environ | {"PYTHONPATH": str(package)},
        stdout=subprocess.PIPE,
        check=True,
    )
    return Result(**json.loads(done.stdout))


def main():
    flags = parser(__doc__)
    flags.add_argument("--release", help="a folder with the source of an earlier release")
    flags.add_argument("--cap", type=float, default=300.0, help="seconds per solve (300)")
    args = flags.parse_args()
    header = ["Model", "Hours", "Solver", "Seconds", "Iterations", "Seconds each", "Analysis"]
    with Table("full-size", [*header, "Peak GiB", "Time over ours"], args.write, labels=3) as table:
        for name, hours in (("year", full_size.YEAR), ("year", full_size.YEAR // 10), ("day", 24)):
            runs = {"ours": (ROOT, 2)}
            if hours == full_size.YEAR:
                runs["ours, one thread"] = ROOT, 1
            if args.release and hours in (full_size.YEAR, 24):
                runs["the release"] = args.release, 2
            ours = None
            for solver, (package, threads) in runs.items():
                run = measured(package, name, hours, threads, args.cap)
                ours, stopped = ours or run, run.status == "time_limit"
                right = run.finished and same_objective(run.objective, ours.objective)
                table.row(
                    *(name, hours, solver),
                    "> " * stopped + cell(run.seconds) if right or stopped else "✗",
                    *(run.iterations, run.seconds / max(run.iterations, 1)),
                    f"{run.timings.get('analysis', 0.0) / run.seconds:.0%}",
                    run.peak_mb / 1024,
                    None if run is ours else "≥ " * stopped + cell(run.seconds / ours.seconds),
                )
        table.note("> was stopped at the cap. Memory is the process's peak, the problem included.")


if __name__ == "__main__":
    main()
