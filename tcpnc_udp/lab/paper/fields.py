"""Seeing packets over any GF(2**m). That depends on coefficients alone, so there are no payloads."""

from bisect import bisect_left
from typing import cast

import galois
import numpy as np
from numpy.typing import NDArray

Elements = NDArray[np.int64]


class Field:
    """galois's field as tables of logarithms. Its own arrays cost too much for each of so many small operations."""

    def __init__(self, order: int) -> None:
        if order < 2 or order & order - 1:
            raise ValueError(f"the order of the field must be a power of two, not {order}")
        self.order = order
        field = galois.GF(order)
        powers = np.asarray(field.primitive_element ** np.arange(order - 1), np.int64)
        # Zero's logarithm is so large that any sum with it lands among the zeros after the powers.
        self._exp = np.concatenate([powers, powers, np.zeros(2 * order, np.int64)])
        self._log = np.full(order, 2 * (order - 1))
        self._log[powers] = np.arange(order - 1)

    def multiply(self, left: Elements, right: Elements) -> Elements:
        return cast(Elements, self._exp[self._log[left] + self._log[right]])

    def divide(self, elements: Elements, divisor: int) -> Elements:
        return cast(Elements, self._exp[self._log[elements] + (self.order - 1 - self._log[divisor])])


class Knowledge:
    """A receiver's witnesses. Each is 1 at its own packet and 0 at other seen ones, so only the rest is stored."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._end = 0
        self._seen: list[int] = []  # the matrix's rows, in order
        self._unseen: list[int] = []  # its columns
        self._matrix: Elements = np.zeros((0, 0), np.int64)

    @property
    def oldest_unseen(self) -> int:
        return self._unseen[0] if self._unseen else self._end

    def reduce(self, first: int, vectors: Elements) -> Elements:
        """What is left of each row once the witnesses are subtracted: coefficients of the unseen packets.

        As from a sender over links that keep order, a window never moves back and never passes an unseen packet.
        """
        self._slide(first, first + vectors.shape[1])
        factors = vectors[:, np.array(self._seen, np.int64) - first]
        known: Elements = np.bitwise_xor.reduce(self._field.multiply(factors[:, :, None], self._matrix), axis=1)
        return vectors[:, np.array(self._unseen, np.int64) - first] ^ known

    def add(self, first: int, vector: Elements) -> int | None:
        """Give the packet that is newly seen, if any."""
        [rest] = self.reduce(first, vector[None])
        if not rest.any():
            return None
        column = int(rest.nonzero()[0][0])
        witness = self._field.divide(rest, rest[column])
        matrix = self._matrix ^ self._field.multiply(self._matrix[:, column, None], witness)
        index = self._unseen.pop(column)
        row = bisect_left(self._seen, index)
        self._seen.insert(row, index)
        self._matrix = np.delete(np.concatenate([matrix[:row], [witness], matrix[row:]]), column, axis=1)
        return index

    def _slide(self, first: int, end: int) -> None:
        stale = bisect_left(self._seen, first)
        del self._seen[:stale]
        self._unseen += range(self._end, end)
        new_columns = np.zeros((len(self._seen), end - self._end), np.int64)
        self._matrix, self._end = np.concatenate([self._matrix[stale:], new_columns], axis=1), end


def count_misses(field: Field, receivers: int, draws: int, seed: int, window: int = 8) -> int:
    """Of random combinations offered to receivers in random states, how many leave the oldest unseen packet unseen."""
    draw, misses = np.random.default_rng(seed), 0
    for _ in range(receivers):
        knowledge = Knowledge(field)
        for _ in range(draw.integers(window)):
            knowledge.add(0, draw.integers(field.order, size=window))
        rest = knowledge.reduce(0, draw.integers(field.order, size=(draws, window)))
        misses += draws - int(np.count_nonzero(rest[:, 0]))
    return misses
