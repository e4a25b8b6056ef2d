"""`ScenarioTree`: scenarios as users bring them, for `SolverFactory("ipcluster").solve`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.options import Options
from ..errors import InputError, OptionError
from ..support.display import Shown, Summary
from ..support.progress import working
from ..support.ranks import Ranks
from ..support.spelling import listed, suggestion_or_list, with_suggestions
from ..support.tables import require_pandas
from ..support.words import counted
from .translation import Translatable, Translation

if TYPE_CHECKING:
    from .trees.share import Share
    from .trees.source import Source, Table


class ScenarioTree(Translatable, Shown):
    """A stochastic program given by its scenarios. Make one with a ``from_`` constructor.

    Its objective is the expectation of the scenarios' objectives. Probabilities that sum to
    within 1e-3 of one are rescaled with a warning, and others are refused.

    Every constructor takes `comm`, an mpi4py communicator. All of its ranks then call the
    constructor and the solve, and each builds and gets back only its own scenarios. Without
    `comm`, nothing is shared with other processes.
    """

    def __init__(self, source: Source) -> None:
        from .trees.source import Source

        if not isinstance(source, Source):
            raise InputError(
                "make a ScenarioTree with ScenarioTree.from_models, from_template, from_creator or "
                "from_pysp"
            )
        self._source = source

    @classmethod
    @with_suggestions
    def from_models(
        cls, models: Any, first_stage: Any = None, probabilities: Any = None, *, comm: Any = None
    ) -> ScenarioTree:
        """From one Pyomo model per scenario. The models are used as they are, not copied.

        Args:
            models: a dict from scenario names to models. Under `comm`, either the same on
                every rank, or each rank's own scenarios only.
            first_stage: the variables that all scenarios share, or their names. None takes
                the nodes that mpi-sppy has attached to the models, to any depth.
            probabilities: a dict by name, or a sequence in the models' order. By default equal.
        """
        from .trees.share import from_models

        return cls._of(lambda ranks: from_models(models, first_stage, probabilities, ranks), comm)

    @classmethod
    def from_creator(
        cls,
        names: Iterable[Any],
        scenario_creator: Callable[..., Any],
        *,
        comm: Any = None,
        **kwargs: Any,
    ) -> ScenarioTree:
        """From an mpi-sppy scenario creator, called as ``scenario_creator(name, **kwargs)``.

        Each model's ``_mpisppy_node_list`` gives its nodes, to any depth, and its
        ``_mpisppy_probability`` its probability, by default 1/S. As in mpi-sppy, the keywords may
        also come as a dict in ``scenario_creator_kwargs``.
        """
        from .trees.share import from_creator

        return cls._of(lambda ranks: from_creator(names, scenario_creator, kwargs, ranks), comm)

    @classmethod
    @with_suggestions
    def from_pysp(
        cls, model_path: Any, tree_path: Any = None, *, data_path: Any = None, comm: Any = None
    ) -> ScenarioTree:
        """From a PySP deck.

        Args:
            model_path: ``ReferenceModel.py`` (under any name) or its folder. An abstract
                model or an instance-creation callback will also do.
            tree_path: ``ScenarioStructure.dat`` or its folder, a Python file that holds the
                tree, a tree model, or a networkx graph. By default, the model file's tree
                callback, or else the tree in the model's folder.
            data_path: the folder of the scenario or node data, by default the tree's.
        """
        from .pysp.deck import read_deck

        return cls._of(lambda ranks: read_deck(model_path, tree_path, data_path, ranks).share, comm)

    @classmethod
    @with_suggestions
    def from_template(
        cls, model: Any, first_stage: Any, data: Any, probabilities: Any = None, *, comm: Any = None
    ) -> ScenarioTree:
        """From one model and the values of its mutable Params. No other model is built.

        Args:
            model: a concrete Pyomo model of one scenario.
            first_stage: the variables that all scenarios share, or their names.
            data: a dict from Param names to arrays with one row per scenario, or a DataFrame
                with a column per Param, whose index names the scenarios. Under `comm`, every
                rank passes all rows and reads only its own.
            probabilities: an array, a dict by scenario name, or the name of a column of
                `data`. By default equal.
        """
        from .template.source import Template

        ranks = Ranks(comm)
        with ranks.together():
            return cls(Template(model, first_stage, data, probabilities, ranks))

    @classmethod
    def _of(cls, make: Callable[[Ranks], Share], comm: Any) -> ScenarioTree:
        from .trees.models import Models

        ranks = Ranks(comm)
        with ranks.together(), working("building the scenarios' models"):
            return cls(Models(make(ranks), ranks))

    @property
    def names(self) -> Sequence[Any]:
        """The names of this rank's scenarios, in the order of the result arrays' rows."""
        return self._source.names

    @property
    def all_names(self) -> Sequence[Any]:
        """The names of all ranks' scenarios, in the order of gathered arrays' rows."""
        return self._source.all_names

    @property
    def probabilities(self) -> np.ndarray:
        """The probabilities of this rank's scenarios; after a solve, those that it used."""
        return self._source.probabilities.copy()

    def model(self, name: Any) -> Any:
        """The model of one of this rank's scenarios. After a solve it holds the solution.

        A template makes a new copy of its model at each call, with the scenario's data.
        """
        if name not in self._rows:
            elsewhere = name in self.all_names
            raise InputError(
                f"scenario '{name}' is on another rank; `tree.names` lists this rank's"
                if elsewhere
                else f"the tree has no scenario {name!r}{suggestion_or_list(name, self.all_names)}"
            )
        return self._source.model(self._rows[name])

    def values(self, variable: Any, *, gather: bool = False) -> np.ndarray:
        """A variable's values after a solve, with one row per scenario of this rank.

        The shape is (S,) for a single variable, and (S, n) for an indexed one or a pattern
        such as ``"y[1,*]"``, with columns in index order. An entry that a scenario lacks is NaN.
        With `gather`, all ranks must make the call, and each gets all scenarios' rows.
        """
        from pyomo.core.base import Var

        return self._array(variable, Var, gather)

    def duals(self, constraint: Any, *, gather: bool = False) -> np.ndarray:
        """A constraint's duals after a solve, laid out like `values`.

        A dual is the derivative of the expected objective by that scenario's side of the
        constraint, so it carries the scenario's probability. The copies of a constraint that
        is the same in several scenarios share its dual in proportion to their probabilities.
        """
        from pyomo.core.base import Constraint

        return self._array(constraint, Constraint, gather)

    def first_stage_values(self) -> dict[str, float]:
        """The first-stage variables' values by name after a solve, the same on every rank."""
        return self._source.first_stage_values()

    def scenario_values(self) -> Iterator[tuple[Any, dict[str, float | None]]]:
        """Each of this rank's scenarios by name, with all of its model's values by name."""
        from pyomo.core.base import Var

        from .reading.patterns import name_in

        for name in self.names:
            model = self.model(name)
            yield name, {name_in(model, v): v.value for v in model.component_data_objects(Var)}

    @with_suggestions
    def to_frame(self, *names: Any, gather: bool = False) -> Any:
        """Values and duals after a solve, as a pandas DataFrame with a column for each name.

        A variable gives its values, and a constraint its duals. The rows are labelled with the
        scenario and the component's own indices. `gather` is as in `values`.
        """
        from pyomo.core.base import Constraint, Var

        from .frames import frame_of, key_of

        require_pandas()
        tables = [self._table(name, (Var, Constraint), gather, key_of) for name in _each(names)]
        parts = [(table.labels, table.numbers) for table in tables]
        return frame_of(parts, self.all_names if gather else self.names)

    def _summary(self) -> Summary:
        return Summary(counted(len(self.all_names), "scenario"), {"Names": listed(self.all_names)})

    @cached_property
    def _rows(self) -> dict[Any, int]:
        return {name: s for s, name in enumerate(self.names)}

    def _array(self, component: Any, ctype: Any, gather: bool) -> np.ndarray:
        from .reading.patterns import name_in

        if len(several := list(_each(component))) > 1:
            for one in several:  # Beside the others, one that matches nothing would go unnoticed.
                self._table(one, [ctype], gather, name_in)
        table = self._table(component, [ctype], gather, name_in)
        return table.numbers[:, 0] if table.single else table.numbers

    def _table(self, component: Any, ctypes: Sequence[Any], gather: bool, label: Any) -> Table:
        """That of the first of the types that has such a component."""
        from .reading.hints import name_hint
        from .trees.source import joined

        source = self._source
        ranks = source.ranks if gather else Ranks()
        for ctype in ctypes:
            with ranks.together():
                table = source.table(component, ctype, label)
                if gather:
                    table = joined(ranks.gather((source.positions, table)), len(source.all_names))
            if table.labels or not len(table.numbers):
                return table
        kinds = " or ".join("variable" if c.__name__ == "Var" else "constraint" for c in ctypes)
        hint = name_hint(source.model(0), str(component), *ctypes) if len(source.names) else ""
        raise InputError(f"the scenarios have no {kinds} '{component}'{hint}")

    def _translate(self, options: Options, keep_results: bool) -> Translation:
        if given := [n for n in ("first_stage", "scenarios") if getattr(options, n) is not None]:
            raise OptionError(
                f"a ScenarioTree has its stages and scenarios already; drop the option {given[0]}"
            )
        source = self._source
        results = source.record, source.probabilities
        with source.ranks.together():
            translation = source.translate(options)
        if keep_results and results[0] is not None:
            source.record, source.probabilities = results
        return translation


def _each(given: Any) -> Iterator[Any]:
    """The names or components in lists and tuples, one by one."""
    if isinstance(given, list | tuple):
        for item in given:
            yield from _each(item)
    else:
        yield given
