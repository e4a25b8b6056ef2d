"""One model in several forms: flat Pyomo, a scenario tree, a bare matrix, and that shuffled."""

from pyomo_cluster.support.words import counted

from .harness.isolated import OURS, measure, median_run
from .harness.report import Table, parser
from .problems.catalogue import problem_named
from .problems.generated import bare
from .problems.instances import DEEP_TREES, FRAMEWORKS, from_pyomo
from .problems.shapes import SHAPES, hydro_scenarios

_MODELS = (*SHAPES, *DEEP_TREES, *FRAMEWORKS)
_FORMS = ("Flat", "Tree", "Bare", "Shuffled")


def forms_of(name):
    """The forms in which a model can arrive, by title."""
    problem = problem_named(name)
    forms = {"Flat": problem} if name in SHAPES else {"Tree": problem} if name in DEEP_TREES else {}
    if name == "hydro_tree":
        forms["Tree"] = from_pyomo(hydro_scenarios())
    return forms | {"Bare": bare(problem), "Shuffled": bare(problem, shuffled=True)}


def _cell(run, first):
    if not run.agrees_with(first):
        return run.time_text + " ≠" * run.finished
    return f"{run.time_text} ({run.timings['analysis'] / run.seconds:.0%})"


def main():
    flags = parser(__doc__)
    flags.add_argument("--models", nargs="+", choices=_MODELS, default=_MODELS)
    flags.add_argument("--repeats", type=int, default=3, help="keep the median of so many runs (3)")
    flags.add_argument("--cap", type=float, default=100.0, help="seconds per solve (100)")
    args = flags.parse_args()
    header = ["Model", *_FORMS, "Slowest over fastest", "Without the shuffled"]
    with Table("forms", header, args.write) as table:
        for name in args.models:
            forms = forms_of(name)
            rounds = [
                [measure(OURS, problem, args.cap, method="ipm") for problem in forms.values()]
                for _ in range(args.repeats)
            ]
            runs = dict(zip(forms, map(median_run, zip(*rounds, strict=True)), strict=True))
            seconds = [run.seconds for run in runs.values()]
            table.row(
                name,
                *(_cell(runs[form], runs["Bare"]) if form in runs else None for form in _FORMS),
                max(seconds) / min(seconds),
                max(seconds[:-1]) / min(seconds[:-1]) if len(seconds) > 2 else None,
            )
        table.note(
            f"Each cell has the seconds of the median of {counted(args.repeats, 'run')}, "
            "and in brackets "
            "the share of analysis: the search for pieces, pivot orders and the factors' layout."
        )


if __name__ == "__main__":
    main()
