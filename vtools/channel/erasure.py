"""reedsolo's Reed-Solomon code across packets, in bulk: each column of bytes is a codeword.

A row is a payload's length, the payload, and zeros up to the longest, so that a restored packet
has its own length back.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
import numpy.typing as npt
from reedsolo import RSCodec

Bytes = npt.NDArray[np.uint8]


def encode(payloads: Sequence[bytes], count: int, size: int, prefix: int) -> list[bytes]:
    """`count` parity rows of `size` bytes, where a length takes `prefix` bytes."""
    rows = [_row(payload, size, prefix) for payload in payloads]
    return _combine(_generator(len(rows), count)[len(rows) :], rows)


def restore(
    payloads: Sequence[bytes | None], parity: Sequence[bytes | None], prefix: int
) -> list[bytes] | None:
    """The payloads that are None, in their order, or None if too few rows have arrived."""
    k = len(payloads)
    arrived = [(i, row) for i, row in enumerate([*payloads, *parity]) if row is not None][:k]
    if len(arrived) < k:
        return None
    size = len(arrived[-1][1])  # that of parity, since a payload is missing
    rows = [_row(row, size, prefix) if i < k else row for i, row in arrived]
    decoder = _decoder(k, len(parity), tuple(i for i, _ in arrived))
    restored = _combine(decoder, rows)
    return [row[prefix : prefix + int.from_bytes(row[:prefix])] for row in restored]


def recover(
    sent: Sequence[bytes], arrived: Sequence[object], size: int, prefix: int
) -> list[bytes]:
    """Encode, lose the payloads and parity rows that are None in `arrived`, and restore."""
    k = len(sent)
    rows = [*sent, *encode(sent, len(arrived) - k, size, prefix)]
    left = [None if mark is None else row for mark, row in zip(arrived, rows, strict=True)]
    return restore(left[:k], left[k:], prefix) or []


def _row(payload: bytes, size: int, prefix: int) -> bytes:
    return (len(payload).to_bytes(prefix) + payload).ljust(size, b"\0")


def _combine(weights: Bytes, rows: Sequence[bytes]) -> list[bytes]:
    """The matrix product in GF(256): a sum of the rows for each row of weights.

    Translating bytes multiplies them faster than numpy can look them up.
    """
    times, sums = _multipliers(), []
    for factors in weights.tolist():
        terms = b"".join([row.translate(times[f]) for f, row in zip(factors, rows, strict=True)])
        stack = np.frombuffer(terms, np.uint8).reshape(len(rows), -1)
        sums.append(np.bitwise_xor.reduce(stack).tobytes())
    return sums


@cache
def _multipliers() -> list[bytes]:
    return [row.tobytes() for row in _products()]


@cache
def _products() -> Bytes:
    """The multiplication table of reedsolo's field."""
    codec = RSCodec()
    log = np.array(codec.gf_log, np.intp)
    table: Bytes = np.array(codec.gf_exp, np.uint8)[log[:, None] + log]
    table[0] = table[:, 0] = 0
    return table


@lru_cache(256)  # --frame-fec has a code for each size of picture
def _generator(k: int, count: int) -> Bytes:
    """The weights of the source rows in each row sent. The code is linear, so units give them."""
    codec = RSCodec(count)
    return np.array(
        [codec.encode(unit.tobytes()) for unit in np.eye(k, dtype=np.uint8)], np.uint8
    ).T


@lru_cache(256)
def _decoder(k: int, count: int, arrived: tuple[int, ...]) -> Bytes:
    """The weights of the `k` rows that arrived in each source row that did not.

    Each parity row gives one equation in the missing rows, and Gauss-Jordan elimination solves
    them. No pivot is zero: every square part of an MDS code's parity matrix is invertible.
    """
    products = _products()
    missing = sorted(set(range(k)) - set(arrived))
    known = k - len(missing)
    parity = _generator(k, count)[list(arrived[known:])]
    system = np.hstack(
        [parity[:, [*missing, *arrived[:known]]], np.eye(len(missing), dtype=np.uint8)]
    )
    for i in range(len(missing)):
        inverse = np.argmax(products[system[i, i]] == 1)
        pivot = products[inverse, system[i]]
        system ^= products[system[:, i, None], pivot]
        system[i] = pivot
    return system[:, len(missing) :]
