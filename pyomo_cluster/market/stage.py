"""A stage of the market, to which each part adds its variables, rows and costs.

A part is written once. It then serves the forward market, real time, the comparisons, the solver's
arrays and the Pyomo model. Every block has an entry for each period and item.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .algebra import Linear, spread
from .conditions import Conditions
from .data import Market

FUEL = "fuel"
"""The cost of producing. A forward market may count it, but only real time pays it."""

NOBODY = -1
"""The owner of a cost that is no supplier's, such as a penalty."""


class Items(NamedTuple):
    """What a block is indexed by. The title names the set in the Pyomo model."""

    title: str
    labels: Sequence[Any]

    def some(self, title: str, chosen: np.ndarray) -> Items:
        return Items(title, [self.labels[k] for k in chosen])


class Variables(NamedTuple):
    name: str
    items: Items
    columns: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: bool
    start: np.ndarray


class Curved(NamedTuple):
    """`function(library, *variables, *numbers)`, on variables of the stage itself.

    It may add, subtract and multiply its arguments, and use the library's `sin` and `cos`.
    """

    function: Callable[..., Any]
    variables: Sequence[Linear]
    numbers: Sequence[Any] = ()


class Rows(NamedTuple):
    """lower <= body + curved <= upper. The body's constant has been moved to the sides."""

    name: str
    items: Items
    first: int
    body: Linear
    lower: np.ndarray
    upper: np.ndarray
    curved: Curved | None


class Cost(NamedTuple):
    """`amount + square * squared ** 2` in money, item by item, which the `owners` bear."""

    name: str
    owners: np.ndarray
    amount: Linear
    squared: Linear | None
    square: Any


class Sale(NamedTuple):
    """Item k of `quantity` earns its owner the price of item `product[k]` of the rows `name`."""

    name: str
    owners: np.ndarray
    quantity: Linear
    product: np.ndarray


@dataclass(eq=False)
class Stage:
    """The forward market, or the real time of some scenarios.

    Attributes:
        known: the demand, the weather and the outages.
        count: the number of scenarios, which is one for a forward market.
        delivers: whether its dispatch is what the units produce, and so burns their fuel.
        forward: in real time, the forward market's named expressions. Otherwise None, and the
            stage commits the units itself.
        first_column: the columns before this one are the forward market's.
        named: the stage's variables, and any other expression that later parts or the results read.
    """

    market: Market
    known: Conditions
    count: int
    delivers: bool
    forward: Mapping[str, Linear] | None = None
    first_column: int = 0
    named: dict[str, Linear] = field(default_factory=dict)
    variable_blocks: list[Variables] = field(default_factory=list)
    row_blocks: list[Rows] = field(default_factory=list)
    costs: list[Cost] = field(default_factory=list)
    sales: list[Sale] = field(default_factory=list)
    n_columns: int = 0
    n_rows: int = 0

    def __getitem__(self, name: str) -> Linear:
        """The stage's own expression of this name, or else the forward market's."""
        return self.named[name] if name in self.named else (self.forward or {})[name]

    @property
    def suppliers(self) -> Items:
        return Items("suppliers", self.market.suppliers.names)

    @property
    def buses(self) -> Items:
        return Items("buses", self.market.grid.buses.tolist())

    @property
    def branches(self) -> Items:
        return Items("branches", self.market.grid.branches)

    def numbers(self, values: Any, items: Items) -> Linear:
        """An expression without variables."""
        return Linear(spread(values, (self.market._length, len(items.labels))))

    def variables(
        self,
        name: str,
        items: Items,
        lower: Any = 0.0,
        upper: Any = np.inf,
        integer: bool = False,
        start: Any = 0.0,
    ) -> Linear:
        """New variables. A nonlinear solve begins at `start`."""
        shape = self.market._length, len(items.labels)
        columns = self.first_column + self.n_columns + np.arange(np.prod(shape)).reshape(shape)
        bounds = spread(lower, shape), spread(upper, shape)
        block = Variables(name, items, columns, *bounds, integer, spread(start, shape))
        self.variable_blocks.append(block)
        self.n_columns += columns.size
        self.named[name] = Linear.of(columns)
        return self.named[name]

    def rows(
        self,
        name: str,
        items: Items,
        body: Linear,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        curved: Curved | None = None,
    ) -> None:
        """New rows: lower <= body + curved <= upper."""
        self._require_own(name, curved.variables if curved else ())
        sides = (spread(side, body.shape) for side in (lower, upper))
        low, high = (side - np.where(np.isinf(side), 0.0, body.constant) for side in sides)
        self.row_blocks.append(Rows(name, items, self.n_rows, body, low, high, curved))
        self.n_rows += int(np.prod(body.shape))

    def equations(
        self, name: str, items: Items, body: Linear, curved: Curved | None = None
    ) -> None:
        """New rows: body + curved = 0."""
        self.rows(name, items, body, 0.0, 0.0, curved)

    def pay(
        self, name: str, owners: Any, rate: Linear, squared: Linear | None = None, square: Any = 0.0
    ) -> None:
        """A cost of `rate + square * squared ** 2` per hour, where `squared` is plain variables."""
        self._require_own(name, [squared] if squared else ())
        hours, owners = self.market.hours, np.broadcast_to(owners, rate.shape[1:])
        self.costs.append(Cost(name, owners, hours * rate, squared, hours * square))

    def sell(self, name: str, owners: np.ndarray, quantity: Linear, product: np.ndarray) -> None:
        """The owners are paid the duals of the rows `name` for a quantity, and demand pays them."""
        if self.forward is not None:
            raise ValueError(f"{name} is sold in real time, but only forward sales are settled")
        self.sales.append(Sale(name, owners, quantity, product))

    def _require_own(self, name: str, variables: Sequence[Linear]) -> None:
        if not all(v.terms and (v.columns >= self.first_column).all() for v in variables):
            raise ValueError(f"{name} is nonlinear in a variable that its stage does not have")


class Reading(NamedTuple):
    """A solved stage. Every array has a first axis of scenarios.

    Attributes:
        values, duals: by name, (scenarios, periods, items). A dual is per hour and per scenario.
        costs: by name, the money that each supplier bears over all periods, and last `NOBODY`.
        earnings: by name, the same for each `Sale`.
    """

    values: dict[str, np.ndarray]
    duals: dict[str, np.ndarray]
    costs: dict[str, np.ndarray]
    earnings: dict[str, np.ndarray]

    def sunk_costs(self) -> dict[str, np.ndarray]:
        """Those of a forward market that stand, whatever happens in real time."""
        return {name: money for name, money in self.costs.items() if name != FUEL}


def read(stage: Stage, values: np.ndarray, duals: np.ndarray) -> Reading:
    """From a row for each scenario, of all its columns and of the duals of the stage's rows."""
    size, hours = len(stage.market.suppliers.names) + 1, stage.market.hours
    found = Reading({name: each.at(values) for name, each in stage.named.items()}, {}, {}, {})

    def book(ledger: dict[str, np.ndarray], name: str, owners: np.ndarray, money: Any) -> None:
        total = ledger.setdefault(name, np.zeros((len(values), size)))
        np.add.at(total.T, owners, money.sum(axis=1).T)

    for rows in stage.row_blocks:
        own = duals[:, rows.first : rows.first + np.prod(rows.body.shape)]
        found.duals[rows.name] = own.reshape(len(duals), *rows.body.shape) / hours
    for name, owners, amount, squared, square in stage.costs:
        curved = 0.0 if squared is None else square * squared.at(values) ** 2
        book(found.costs, name, owners, amount.at(values) + curved)
    for name, owners, quantity, product in stage.sales:
        money = hours * found.duals[name][..., product] * quantity.at(values)
        book(found.earnings, name, owners, money)
    return found


def joined(readings: Sequence[Reading]) -> Reading:
    """The readings of several sets of scenarios, as one."""
    return Reading(
        *(
            {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
            for tables in zip(*readings, strict=True)
        )
    )
