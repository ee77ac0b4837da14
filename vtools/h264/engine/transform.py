"""The inverse transforms (8.5.10 to 8.5.13), on several blocks side by side.

Coefficients come transposed, so the horizontal pass, which the standard runs first, combines
whole rows. One transposition later, so does the vertical pass.
"""

import numpy as np

from vtools.jit import Const, Lanes, Vec, concat, inline, lanes, shuffle


def _transposition(size: int, blocks: int) -> Lanes:
    return lanes(np.arange(size * blocks * size).reshape(size, blocks, size).T.ravel())


TRANSPOSE_4X4, TRANSPOSE_STRIP = _transposition(4, 1), _transposition(4, 4)
"""A strip is a row of four 4x4 blocks."""


@inline
def four_rows(block: Vec) -> tuple[Vec, Vec, Vec, Vec]:
    n = block.count // 4
    return block.part(0, n), block.part(n, n), block.part(2 * n, n), block.part(3 * n, n)


@inline
def _inverse_pass_4(block: Vec) -> Vec:
    d0, d1, d2, d3 = four_rows(block)
    e0, e1, e2, e3 = d0 + d2, d0 - d2, (d1 >> 1) - d3, d1 + (d3 >> 1)
    return concat(e0 + e3, e1 + e2, e1 - e2, e0 - e3)


@inline
def inverse_4x4(coefficients: Vec, transposition: Const) -> Vec:
    """Return the residual of one block or of a strip (8.5.12.2)."""
    return (_inverse_pass_4(shuffle(_inverse_pass_4(coefficients), transposition)) + 32) >> 6


@inline
def _inverse_pass_8(block: Vec) -> Vec:
    d0, d1, d2, d3 = four_rows(block.part(0, 32))
    d4, d5, d6, d7 = four_rows(block.part(32, 32))
    e0, e2, e4, e6 = d0 + d4, d0 - d4, (d2 >> 1) - d6, d2 + (d6 >> 1)
    e1, e3 = d5 - d3 - d7 - (d7 >> 1), d1 + d7 - d3 - (d3 >> 1)
    e5, e7 = d7 - d1 + d5 + (d5 >> 1), d3 + d5 + d1 + (d1 >> 1)
    f0, f2, f4, f6 = e0 + e6, e2 + e4, e2 - e4, e0 - e6
    f1, f3, f5, f7 = e1 + (e7 >> 2), e3 + (e5 >> 2), (e3 >> 2) - e5, e7 - (e1 >> 2)
    return concat(f0 + f7, f2 + f5, f4 + f3, f6 + f1, f6 - f1, f4 - f3, f2 - f5, f0 - f7)


@inline
def inverse_8x8(coefficients: Vec) -> Vec:
    """Return the residual of one block (8.5.13.2)."""
    return (_inverse_pass_8(_inverse_pass_8(coefficients).transpose(8)) + 32) >> 6


@inline
def _hadamard_pass(block: Vec) -> Vec:
    c0, c1, c2, c3 = four_rows(block)
    s0, s1, d0, d1 = c0 + c1, c2 + c3, c0 - c1, c2 - c3
    return concat(s0 + s1, s0 - s1, d0 - d1, d0 + d1)


@inline
def hadamard_4x4(block: Vec) -> Vec:
    """The transform of the luma DC (8.5.10), which is its own inverse but for a factor."""
    return _hadamard_pass(_hadamard_pass(block).transpose(4)).transpose(4)


@inline
def hadamard_2x2(blocks: Vec) -> Vec:
    """The 2x2 transform of the four DC of Cb and the four of Cr (8.5.11.1)."""
    c0, c1, c2, c3 = four_rows(blocks.transpose(4))
    s0, s1, d0, d1 = c0 + c1, c2 + c3, c0 - c1, c2 - c3
    return concat(s0 + s1, d0 + d1, s0 - s1, d0 - d1).transpose(2)
