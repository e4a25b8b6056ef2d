"""The quadratic terms of an LP file, which stand in square brackets."""

from __future__ import annotations

import numpy as np

from .tokens import NAMES, Section, check_finite

Product = tuple[int, int, float]
"""The places of two variables in their section, and a coefficient."""


def take_products(section: Section) -> list[Product]:
    """Those of a section, where each token in square brackets then has the kind q."""
    products, pieces, k = [], [], 0
    while (opening := section.kinds.find("[", k)) >= 0:
        pieces.append(section.kinds[k:opening])
        own, k = _square_brackets(section, opening)
        pieces.append("q" * (k - opening))
        products += own
    section.kinds = "".join(pieces) + section.kinds[k:]
    return products


def _square_brackets(section: Section, start: int) -> tuple[list[Product], int]:
    """The products in the brackets that open here, and where those end."""
    kinds, k, products = section.kinds, start + 1, []
    has_factor = kinds[start - 2 : start] == "n*"
    scale = section.values[start - 2] if has_factor else section.signs[start]
    while kinds[k] != "]":
        if k > start + 1 and kinds[k] != "s":
            raise section.expected(k, "+, - or ]")
        k = section.after_signs(k)
        value, k = (section.values[k], k + 1) if kinds[k] == "n" else (section.signs[k], k)
        if kinds[k] not in NAMES:
            raise section.expected(k, "a variable")
        is_square = kinds[k + 1] == "^" and section.token(k + 2) == "2"
        if not is_square and (kinds[k + 1] != "*" or kinds[k + 2] not in NAMES):
            raise section.expected(k + 1, "^ 2, or * and a second variable")
        products.append((k, k if is_square else k + 2, value))
        k += 3
    if kinds[k + 1] == "/":
        if kinds[k + 2] != "n" or section.values[k + 2] != 2:
            raise section.expected(k + 2, "2")
        scale, k = scale / 2, k + 2
    check_finite(section, np.array([j for j in range(start, k) if kinds[j] == "n"], dtype=int))
    return [(i, j, scale * value) for i, j, value in products], k + 1
