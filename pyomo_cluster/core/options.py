"""The solver's options, declared once. The plugin, the command line and the manual read this."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ..errors import OptionError
from ..support.spelling import nearest
from .domains import COUNT, FLAG, PAIRS, POSITIVE, Domain, number, one_of, parse_probabilities
from .ipopt_names import IPOPT_NAMES, is_ipopts
from .tuning import Tuning

MAX_ITER, NONLINEAR_MAX_ITER, MU_INIT = 500, 3000, 0.1
"""The interior-point methods' defaults, which Ipopt gets too."""

_KRYLOV = ("krylov", "krylov_tol")
_CLUSTERS = ("compression", "features", "clustering", "linkage", *_KRYLOV)

STRATEGY_OPTIONS = {
    "auto": _CLUSTERS,
    "full": (),
    "schur": (),
    "cluster": _CLUSTERS,
    "sample": ("compression", *_KRYLOV),
    "eliminate": ("compression", "features", *_KRYLOV),
    "naive": _CLUSTERS,
    "unpreconditioned": _KRYLOV,
}
"""The values of `kkt`, each with the options that it uses."""


def _or_class(domain: Domain) -> Domain:
    return replace(domain, parse=lambda v: v if isinstance(v, type) else domain.parse(v))


def _option(default: Any, topic: str, domain: Domain, description: str) -> Any:
    metadata = {"topic": topic, "domain": domain, "description": description}
    return field(default=default, metadata=metadata)


_GAP = number("a number, 0 or more", float, lambda v: 0 <= v < math.inf, None)

_RUN, _MODEL, _INTEGERS = "Accuracy and limits", "Reading a model", "Integers"
_METHOD, _PRECONDITIONER = "Methods", "Preconditioners"


@dataclass(frozen=True)
class Options:
    """Each field's metadata holds its `topic`, its `domain` and its `description`."""

    tol: float = _option(
        1e-8,
        _RUN,
        number("a number in (0, 1)", float, lambda v: 0 < v < 1),
        "The largest relative error, on your own data, that an optimal solution may have.",
    )
    time_limit: float | None = _option(
        None,
        _RUN,
        number("seconds, 0 or more", float, lambda v: v >= 0, None),
        "The time limit. The solver checks it between iterations, and between the steps of its "
        "analysis. Reading the model and compiling do not count.",
    )
    max_iter: int | None = _option(
        None,
        _RUN,
        COUNT,
        f"The iteration limit. Each method has a default of its own, which is {MAX_ITER} for the "
        f"interior-point method, or {NONLINEAR_MAX_ITER} on a nonlinear problem.",
    )
    threads: int | None = _option(
        None,
        _RUN,
        number("a whole number, 1 or more", int, lambda v: 1 <= v < math.inf, None),
        "The threads of each process. By default a process takes its share of the cores.",
    )
    crossover: bool = _option(
        False,
        _RUN,
        FLAG,
        "Move the optimum to a vertex, as a simplex solver gives. HiGHS does this step, which "
        "needs a linear problem.",
    )
    print_level: int | None = _option(
        None,
        _RUN,
        COUNT,
        "As in Ipopt, 0 turns off the log and the line of progress. Other levels change nothing.",
    )
    scenarios: Any = _option(
        None,
        _MODEL,
        Domain("a Set, an indexed Block, or the name of one", lambda value: value),
        "The scenarios of a Pyomo model. For a model on plain ranges, give the range, or mark "
        "the scenario's place in a variable's index, as in `y[*,s]`.",
    )
    probabilities: Any = _option(
        None,
        _MODEL,
        Domain("a number for each scenario, in order or by name, or a Param", parse_probabilities),
        "The scenarios' probabilities. They replace those of a scenario tree. They do not "
        "change a Pyomo model's objective, and only tell a study which weights that objective "
        "holds.",
    )
    first_stage: Any = _option(
        None,
        _MODEL,
        Domain("variables or their names", lambda value: value),
        "The first-stage variables of a Pyomo model that does not show its structure.",
    )
    mipgap: float | None = _option(
        None,
        _INTEGERS,
        _GAP,
        "The relative gap between the objective and its bound at which a solution counts as "
        "optimal. By default it is 1e-4. If you ask for method `partition`, the default is `tol`.",
    )
    abs_gap: float | None = _option(
        None, _INTEGERS, _GAP, "An absolute gap at which a solution also counts as optimal."
    )
    relax_integers: bool = _option(
        False, _INTEGERS, FLAG, "Treat integer variables as continuous, and drop SOS constraints."
    )
    warmstart: bool = _option(
        False,
        _INTEGERS,
        FLAG,
        "Start the search from the values that the model's variables have. Some may have none.",
    )
    highs_options: dict[str, Any] | None = _option(
        None,
        _INTEGERS,
        PAIRS,
        "Options of HiGHS, for whenever its branch and cut solves the extensive form.",
    )
    method: str = _option(
        "auto",
        _METHOD,
        one_of(
            "auto", "ipm", "inexact", "partition", "lshaped", "level", "benders", "highs", "ipopt"
        ),
        "The algorithm. Integers need `auto`, `partition`, `benders` or `highs`.",
    )
    kkt: Any = _option(
        "auto",
        _METHOD,
        _or_class(one_of(*STRATEGY_OPTIONS)),
        "How the interior-point method solves its linear systems. `eliminate`, `naive` and "
        "`unpreconditioned` serve only for comparisons.",
    )
    presolve: bool = _option(
        True, _METHOD, FLAG, "Simplify the problem before the interior-point method solves it."
    )
    mu_init: float | None = _option(
        None,
        _METHOD,
        POSITIVE,
        f"The first barrier parameter on a nonlinear problem. By default it is {MU_INIT}, and it "
        "rises while bounds block the first steps. A small one keeps the iterates near good "
        "initial values.",
    )
    ipopt_options: dict[str, Any] | None = _option(
        None,
        _METHOD,
        PAIRS,
        "Options of Ipopt, each of which may also be given by itself. Method `ipopt` gets them "
        "all, and the other methods honour those that mean something to them.",
    )
    step_tests: bool = _option(
        True,
        _METHOD,
        FLAG,
        "Let method `inexact` test each step, and add clusters until one passes.",
    )
    refinement: str = _option(
        "merge_partial",
        _METHOD,
        one_of("merge_partial", "merge_all", "no_merge"),
        "How method `partition` splits and merges its sets of scenarios.",
    )
    cuts: str = _option(
        "single",
        _METHOD,
        one_of("single", "multiple"),
        "Whether method `lshaped` adds one cut in each iteration, or one for each scenario.",
    )
    compression: float | str = _option(
        "auto",
        _PRECONDITIONER,
        number("auto, or a number in [0, 1)", float, lambda v: 0 <= v < 1, "auto"),
        "The share of the scenarios that the preconditioner leaves out. The solver lowers it when "
        "the Krylov method runs long.",
    )
    features: str = _option(
        "auto",
        _PRECONDITIONER,
        one_of("auto", "barrier", "schur_rhs", "previous_step"),
        "The numbers by which scenarios are compared for clustering.",
    )
    clustering: str = _option(
        "auto",
        _PRECONDITIONER,
        one_of("auto", "hierarchical", "kmeans"),
        "The clustering algorithm.",
    )
    linkage: str = _option(
        "ward",
        _PRECONDITIONER,
        one_of("ward", "single", "average", "complete"),
        "How hierarchical clustering measures the distance between two clusters.",
    )
    krylov: str = _option(
        "auto",
        _PRECONDITIONER,
        one_of("auto", "gmres", "bicgstab", "qmr", "ppcg"),
        "The Krylov method, which corrects the preconditioner's answer step by step.",
    )
    krylov_tol: float | str = _option(
        "auto",
        _PRECONDITIONER,
        number("auto, or a number in (0, 1)", float, lambda v: 0 < v < 1, "auto"),
        "A fixed relative tolerance for the Krylov method. By default the tolerance tightens as "
        "the solve goes on.",
    )
    seed: int = _option(
        0,
        _PRECONDITIONER,
        number("a whole number in [0, 2**32)", int, lambda v: 0 <= v < 2**32),
        "The seed for sampling and clustering.",
    )

    @property
    def tuning(self) -> Tuning:
        return Tuning.of(self.ipopt_options or {})


READING = ("first_stage", "scenarios", "probabilities")
"""The options that say how to read a Pyomo model or a tree. Making its problem uses them up."""


SPELLINGS = {
    "mipgap": (
        *("mip_rel_gap", "rel_gap", "gap", "ratioGap", "ratio", "mip_tolerances_mipgap"),
        *("epgap", "miprelstop", "limits/gap", "optcr"),
    ),
    "abs_gap": (
        *("mip_abs_gap", "MIPGapAbs", "allowableGap", "absmipgap", "mip_tolerances_absmipgap"),
        *("mipabsstop", "limits/absgap", "optca"),
    ),
    "time_limit": ("seconds", "sec", "tmlim", "limits/time", "max_cpu_time", "max_wall_time"),
    "seed": ("random_seed",),
    "crossover": ("run_crossover",),
}
"""What other solvers call some of the options."""


def _letters(name: Any) -> str:
    return re.sub("[^a-z]", "", str(name).lower())


_DOMAINS = {option.name: option.metadata["domain"] for option in fields(Options)}
_MEANINGS = {_letters(each): name for name in _DOMAINS for each in (name, *SPELLINGS.get(name, ()))}


def own_name(name: Any) -> Any:
    """Our name for an option, whatever its case and punctuation. An unknown one stays as it is.

    Pyomo marks with "OF_" the options that it writes to Ipopt's file of options.
    """
    name = name.removeprefix("OF_") if isinstance(name, str) else name
    if name in _DOMAINS:
        return name
    return name if re.search(r"\d", str(name)) else _MEANINGS.get(_letters(name), name)


def for_the_problem(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are left once a model or a tree has been read."""
    return {name: value for name, value in given.items() if own_name(name) not in READING}


_DESCRIBED = {
    "tol": ("tolerance", "eps", "optimality_tolerance", "feasibility_tolerance", "BarConvTol"),
    "max_iter": ("iterations", "max_iterations", "iteration_limit", "BarIterLimit"),
    "time_limit": ("timeout", "max_time"),
    "threads": ("num_threads", "cores", "n_jobs"),
    "method": ("algorithm", "solver", "solver_name"),
    "tee": ("tee", "verbose", "log", "log_to_console", "output_flag"),
}
"""Words that are not taken, since they may mean something else, but that show what is wanted."""


def _option_hint(name: Any, keywords: Iterable[str]) -> str:
    """A sentence on what an unknown option may stand for, or ""."""
    meanings = {w: own for own, words in (*SPELLINGS.items(), *_DESCRIBED.items()) for w in words}
    meanings |= {own: own for own in (*_MEANINGS.values(), *keywords, *sorted(IPOPT_NAMES))}
    meant = meanings.get(name if name in meanings else nearest(name, meanings) or "")
    if meant == "tee":
        return "For the log, pass tee=True to the call itself. "
    if name == "options":
        return "Give each option as a keyword, as in tol=1e-6. "
    return f"Did you mean '{meant}'? " if meant else ""


def parse_options(given: Mapping[str, Any], keywords: Iterable[str] = ()) -> Options:
    """Options from names and values, which may be text. Refuses what makes no sense.

    `keywords` are the caller's own, of which an unknown option may be a misspelling.
    """
    values, ipopts = {}, {}
    for spelling, value in given.items():
        if domain := _DOMAINS.get(name := own_name(spelling)):
            values[name] = domain.value_of(spelling, value)
        else:
            _check_is_ipopts(name, keywords)
            ipopts[name] = value
    for name, value in (values.pop("ipopt_options", None) or {}).items():
        if own_name(name) in _DOMAINS:
            raise OptionError(f"ipopt_options cannot set {name}; give it as an option by itself")
        _check_is_ipopts(name, keywords)
        ipopts.setdefault(name, value)
    Tuning.of(ipopts)
    options = Options(**values, ipopt_options=ipopts or None)
    _check_combination(options)
    return options


def is_option(name: Any) -> bool:
    """Whether it is one of ours or of Ipopt's."""
    return (own := own_name(name)) in _DOMAINS or is_ipopts(str(own))


def _check_is_ipopts(name: Any, keywords: Iterable[str]) -> None:
    if not is_ipopts(str(name)):
        hint, known = _option_hint(name, keywords), dict.fromkeys([*keywords, *_DOMAINS])
        raise OptionError(f"unknown option '{name}'. {hint}The options: {', '.join(known)}")


_METHODS_USING = {
    **dict.fromkeys(("kkt", *_CLUSTERS), ("auto", "ipm", "inexact", "benders")),
    **dict.fromkeys(_KRYLOV, ("auto", "ipm", "benders")),
    "step_tests": ("inexact",),
    "refinement": ("auto", "partition"),
    "cuts": ("lshaped",),
}


def changed(options: Options, names: Iterable[str]) -> list[str]:
    """Those of these options that do not have their defaults."""
    return [name for name in names if getattr(options, name) != getattr(Options, name)]


def unused_by(method: str, options: Options) -> list[str]:
    """The options that have been set, but that this method would ignore."""
    return [name for name in changed(options, _METHODS_USING) if method not in _METHODS_USING[name]]


def _check_combination(options: Options) -> None:
    def refuse(name: str, selector: str, users: Iterable[str]) -> None:
        raise OptionError(
            f"option {name} has no meaning for {selector}='{getattr(options, selector)}'; "
            f"drop it, or use {selector} {' or '.join(users)}"
        )

    for name in unused_by(options.method, options):
        refuse(name, "method", _METHODS_USING[name])
    for name in changed(options, _CLUSTERS):
        if name not in STRATEGY_OPTIONS.get(options.kkt, _CLUSTERS):
            refuse(name, "kkt", (kkt for kkt, used in STRATEGY_OPTIONS.items() if name in used))
    if options.method == "inexact" and options.kkt not in ("auto", "cluster"):
        raise OptionError(
            f"method='inexact' takes its step from the clustered system, so it cannot use "
            f"kkt='{options.kkt}'; drop kkt, or use method='ipm'"
        )
    if options.clustering == "kmeans" and options.linkage != Options.linkage:
        raise OptionError("k-means has no linkage; drop it, or use clustering='hierarchical'")
    if options.krylov == "ppcg" and options.kkt in ("naive", "unpreconditioned"):
        raise OptionError(
            f"krylov='ppcg' needs a constraint preconditioner on the first stage, and "
            f"kkt='{options.kkt}' iterates on the whole system; use gmres, bicgstab or qmr"
        )
