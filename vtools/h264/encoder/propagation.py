"""How errors pass from references to a picture, block by block, and the same way back."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from vtools.h264.encoder.maps import Map
from vtools.jit import F32, I16, I32, Ptr, Struct, clip, inline, kernel, pointer


class _Links(Struct):
    columns: int
    rows: int
    shift: int  # from quarter samples to blocks
    frames: Ptr[I32]  # list, row, column
    vectors: Ptr[I16]
    shares: Ptr[F32]


class Propagation:
    """A linear function from the references' maps to a picture's.

    By list and block, it takes the reference's frame (or -1), the vector, and the passing share.
    A block has `side` samples each way.
    """

    def __init__(
        self, frames: NDArray[np.int32], vectors: NDArray[np.int16], shares: Map, side: int = 4
    ) -> None:
        self._references: list[int] = np.unique(frames[frames >= 0]).tolist()
        self._links = _Links(rows=frames.shape[1], columns=frames.shape[2])
        self._links.shift = side.bit_length() + 1
        self._links.frames, self._links.vectors = pointer(frames), pointer(vectors)
        self._links.shares = pointer(np.ascontiguousarray(shares, np.float32))

    def propagate(self, maps: Mapping[int, Map]) -> Map:
        """Return what each block inherits from the references' maps, which are by frame."""
        own = np.zeros((self._links.rows, self._links.columns), np.float32)
        for frame in self._references:
            _carry(self._links, frame, pointer(own), pointer(maps[frame]), False)
        return own

    def propagate_back(self, own: Map, maps: Mapping[int, Map]) -> None:
        """The transpose: add each block's value to those that it inherits from, if in `maps`."""
        for frame in self._references:
            if frame in maps:
                _carry(self._links, frame, pointer(own), pointer(maps[frame]), True)


@inline
def _overlap(position: int, shift: int, second: int, count: int) -> tuple[int, int]:
    """Return one of the two blocks under a position in quarter samples, and its part of them."""
    part = position & (1 << shift) - 1
    return clip((position >> shift) + second, 0, count - 1), part if second else (1 << shift) - part


@kernel
def _carry(links: _Links, frame: int, own: Ptr[F32], theirs: Ptr[F32], back: bool) -> None:
    columns, rows, shift = links.columns, links.rows, links.shift
    for line in range(2 * rows):
        for left in range(columns):
            link, top = line * columns + left, line - rows * (line >= rows)
            if links.frames[link] != frame:
                continue
            x = (left << shift) + links.vectors[2 * link]
            y = (top << shift) + links.vectors[2 * link + 1]
            block, whole = top * columns + left, links.shares[link] / (1 << 2 * shift)
            for corner in range(4):
                column, width = _overlap(x, shift, corner & 1, columns)
                row, height = _overlap(y, shift, corner >> 1, rows)
                share, other = whole * width * height, row * columns + column
                if back:
                    theirs[other] += share * own[block]
                else:
                    own[block] += share * theirs[other]
