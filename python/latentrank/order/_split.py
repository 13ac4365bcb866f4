"""An order as a tree of pieces that lie side by side or one above another.

Counts, draws and shares of the extensions all follow from those of the pieces. Chains and ties need
no work, so only the parts that split no further need a counting table or a Markov chain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import starmap
from typing import NamedTuple, Self, TypeVar

import numpy as np

from .. import _core
from .._base.aliases import Array
from ._structure import Order, Relations, Structure

Value = TypeVar("Value")


class Kind(IntEnum):
    CHAIN = 0
    TIE = 1
    #: Splits no further.
    PART = 2
    SERIES = 3
    PARALLEL = 4


class Piece(NamedTuple):
    """A run of a split's rows. A chain and a series list theirs from the bottom."""

    kind: int
    begin: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.begin


@dataclass(frozen=True)
class Split:
    """The tree. Each piece comes after the pieces within it, so the last is the whole order."""

    rows: Array
    #: One row a piece, with the fields of `Piece`.
    pieces: Array
    #: The distinct orders of the parts, each on its own rows 0, 1, ...
    shapes: list[Structure]
    #: By where a part begins, in rising order: the number of its shape.
    shape_at: dict[int, int]

    @classmethod
    def of(cls, order: Order) -> Self:
        if isinstance(order, Relations):
            places, pieces = _core.split_pairs(len(order), order.pairs)
            rows = np.argsort(order.places)[places]
        else:
            rows, pieces = _core.split_order(order.native)
            if pieces[-1, 0] == Kind.PART:
                return cls.whole(order)
        shapes: list[Structure] = []
        numbers: dict[bytes, int] = {}
        shape_at = {}
        for _, begin, end in pieces[pieces[:, 0] == Kind.PART].tolist():
            part = order.part(rows[begin:end])
            shape_at[begin] = numbers.setdefault(_fingerprint(part), len(shapes))
            if shape_at[begin] == len(shapes):
                shapes.append(part)
        return cls(rows, pieces, shapes, shape_at)

    @classmethod
    def whole(cls, order: Structure) -> Self:
        """The order as a single part."""
        return cls(np.arange(len(order)), np.array([[Kind.PART, 0, len(order)]]), [order], {0: 0})

    @property
    def is_whole(self) -> bool:
        """Whether the order does not split at all."""
        return bool(self.pieces[-1, 0] == Kind.PART)

    @property
    def copies(self) -> Array:
        """The number of parts of each shape."""
        return np.bincount(np.fromiter(self.shape_at.values(), int))

    def fold(
        self,
        of_shapes: Sequence[Value],
        combine: Callable[[Piece, list[Piece], list[Value]], Value],
    ) -> Value:
        """The whole order's value, from the bottom of the tree up.

        A part has the value of its shape. Any other piece has `combine` of itself, the pieces
        directly within it and their values. A chain and a tie have none within.
        """
        pieces: list[Piece] = []  # Those still to be combined.
        values: list[Value] = []
        for piece in starmap(Piece, self.pieces.tolist()):
            inner = len(pieces)
            while inner and pieces[inner - 1].begin >= piece.begin:
                inner -= 1
            if piece.kind == Kind.PART:
                value = of_shapes[self.shape_at[piece.begin]]
            else:
                value = combine(piece, pieces[inner:], values[inner:])
            pieces[inner:] = [piece]
            values[inner:] = [value]
        return values[0]

    def by_row(self, values: Array) -> Array:
        """Values that follow `rows`, put back in the order's own sequence."""
        return values[np.argsort(self.rows)]


def extent(order: Order, measure: Callable[[Structure], int], adding: tuple[Kind, Kind]) -> int:
    """Height or width: it adds up within the `adding` kinds of piece, and is the most in others."""
    if isinstance(order, Structure):
        return measure(order)

    def combine(piece: Piece, _: list[Piece], inner: list[int]) -> int:
        if piece.kind in adding:
            return sum(inner) or piece.size
        return max(inner, default=1)

    split = Split.of(order)
    return split.fold([measure(shape) for shape in split.shapes], combine)


def _fingerprint(part: Structure) -> bytes:
    ends = np.r_[len(part), part.first, part.last].astype(np.int32).tobytes()
    return ends if part.closure is None else ends + np.packbits(part.closure).tobytes()
