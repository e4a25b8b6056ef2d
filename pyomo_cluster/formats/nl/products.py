"""The objective's products of linear sums, as the entries of a Hessian."""

from __future__ import annotations

from collections.abc import Iterator

from .sums import ONE, Node, Sum, expanded, shortened

CONSTANT = -1
"""The column of a sum's constant."""

Linear = dict[int, float]


class Products:
    """Multiplies out short sums. A long one has n² products, so it gets a column of its own.

    The new columns follow the model's `size` ones. A model with integers needs a convex Hessian,
    which a new column keeps only in a square that curves the right way.
    """

    def __init__(self, size: int, needs_convexity: bool) -> None:
        self._size, self._needs_convexity = size, needs_convexity
        self._columns: dict[Node, int] = {}
        self._named: list[Node] = []

    def entries(self, node: Node, curves_up: bool) -> Iterator[tuple[int, int, float]]:
        """The two columns and the coefficient of each product in a node of degree two."""
        left, right = node.content
        factors = [left, right] if right.degree else [left]
        sums = [shortened({factor: 1.0}) for factor in factors]
        are_long = all(any(part.parts for part in each) for each in sums)
        if are_long and right.degree and (left is right or expanded(sums[0]) == expanded(sums[1])):
            del factors[1]
        if are_long and (not self._needs_convexity or (curves_up and len(factors) == 1)):
            sums = [{factor: 1.0} for factor in factors]
        else:
            sums = [expanded(each) for each in sums]
        one, other = self._linear(sums[0]), self._linear(sums[-1])
        return ((i, j, a * b) for i, a in one.items() for j, b in other.items())

    def definitions(self) -> list[Linear]:
        """What each new column equals. That may take more new columns, which the loop reaches."""
        return [self._linear(shortened(node.parts or {})) for node in self._named]

    def _linear(self, total: Sum) -> Linear:
        return {self._column(node): weight for node, weight in total.items()}

    def _column(self, node: Node) -> int:
        if not node.parts:
            return CONSTANT if node is ONE else node.content
        if node not in self._columns:
            self._columns[node] = self._size + len(self._named)
            self._named.append(node)
        return self._columns[node]
