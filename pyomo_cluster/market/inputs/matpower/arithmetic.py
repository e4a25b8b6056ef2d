"""MATLAB's arithmetic on single numbers, such as `50/3` or `135/sqrt(3)`, by recursive descent."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}

_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)|[A-Za-z](?:\.?\w)*|\.[*/^]|\S", re.ASCII
)
_PRODUCTS = {"*": np.multiply, "/": np.divide, ".*": np.multiply, "./": np.divide}


class _Token(NamedTuple):
    text: str
    is_number: bool = False
    space_before: bool = True
    space_after: bool = True


def evaluate(code: str, names: Mapping[str, float | None], in_matrix: bool) -> list[float]:
    """The elements between two commas of a matrix's row, or else the code's one number.

    `names` has None for a variable that is no single number. A `ValueError` holds the element
    that cannot be read.
    """
    parser, values = _Parser(code, names), []
    while parser.next.text:
        start = parser.position
        try:
            with np.errstate(divide="ignore", over="ignore", under="ignore", invalid="raise"):
                values.append(float(parser.sum(in_matrix)))
            if parser.next.text and not (in_matrix and parser.next.space_before):
                raise ValueError
        except (ValueError, FloatingPointError, RecursionError):
            raise ValueError(parser.word_from(start)) from None
    return values


class _Parser:
    """From the loosest binding to the tightest: sums, products, signs, powers."""

    def __init__(self, code: str, names: Mapping[str, float | None]) -> None:
        self._names, self.position, code = names, 0, f" {code} "
        self._tokens = [
            _Token(m[0], bool(m["number"]), code[m.start() - 1].isspace(), code[m.end()].isspace())
            for m in _TOKEN.finditer(code)
        ]
        self._tokens.append(_Token(""))

    @property
    def next(self) -> _Token:
        return self._tokens[self.position]

    def word_from(self, start: int) -> str:
        """The code from a token up to the first space after it."""
        word = self._tokens[start].text
        for token in self._tokens[start + 1 :]:
            if token.space_before:
                break
            word += token.text
        return word

    def sum(self, in_matrix: bool = False) -> float:
        """In a matrix, `1 -2` is two elements, while `1 - 2` and `1-2` are one."""
        value = self._product()
        while self.next.text in ("+", "-"):
            if in_matrix and self.next.space_before and not self.next.space_after:
                break
            value = np.add(value, self._product())  # The operator serves as the term's sign.
        return value

    def _product(self) -> float:
        value = self._sign() * self._power()
        while operator := self._take(*_PRODUCTS):
            value = _PRODUCTS[operator](value, self._sign() * self._power())
        return value

    def _power(self) -> float:
        value = self._operand()
        while self._take("^", ".^"):
            value = np.power(value, self._sign() * self._operand())
        return value

    def _sign(self) -> float:
        sign = 1.0
        while operator := self._take("+", "-"):
            sign = -sign if operator == "-" else sign
        return sign

    def _operand(self) -> float:
        token = self.next
        if token.is_number:
            return float(self._take(token.text).lower().replace("d", "e"))
        if (value := self._names.get(token.text)) is not None:
            self._take(token.text)
            return value
        is_root = "sqrt" not in self._names and self._take("sqrt")
        if not self._take("("):
            raise ValueError
        value = self.sum()
        if not self._take(")"):
            raise ValueError
        return np.sqrt(value) if is_root else value

    def _take(self, *texts: str) -> str:
        """The next token, which is passed over, if it is one of these."""
        if (text := self.next.text) not in texts:
            return ""
        self.position += 1
        return text
