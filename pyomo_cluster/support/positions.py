"""Positions in a sequence: that of the first fault, and that of each word among those met."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import count

import numpy as np


def first_of(mask: np.ndarray | Sequence[bool]) -> int | None:
    """The first place at which the mask is true."""
    return int(np.argmax(mask)) if np.any(mask) else None


class Numbering(defaultdict[str, int]):
    """Numbers words in the order in which they are first looked up."""

    def __init__(self) -> None:
        super().__init__(count().__next__)

    def of(self, words: Sequence[str]) -> np.ndarray:
        return np.fromiter(map(self.__getitem__, words), np.int32, len(words))
