"""Spark's xxhash64, in process, so that both engines give a row the same key."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel
from riff_spark.base.values import as_doubles, as_micros

# xxhash64 skips NULL arguments, which would make (1, NULL) and (NULL, 1) equal; NaN and this stand in.
MISSING_MICROS = -(2**63)
# Hashed as Booleans are, so that a table splits the same whether it says No and Yes, false and true, or 0 and 1.
NO_TEXTS, YES_TEXTS = ("no", "No", "NO", "n", "N"), ("yes", "Yes", "YES", "y", "Y")

_SPARK_SEED = 42
_P1, _P2, _P3, _P4, _P5 = map(
    np.uint64, (0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5)
)
_Words = NDArray[np.uint64]


def hash_rows(seed: int, arrays: Iterable[pa.Array], count: int) -> NDArray[np.int64]:
    """xxhash64(seed, columns...), with numbers and Booleans as doubles and times as microseconds."""
    hashes = np.full(count, _SPARK_SEED, np.uint64)
    _hash_words(np.full(count, seed, np.uint64), hashes)
    for array in arrays:
        if pa.types.is_string(array.type) or pa.types.is_large_string(array.type):
            _hash_strings(array.cast(pa.large_string()), hashes)
        elif pa.types.is_temporal(array.type):
            _hash_words(as_micros(array).fill_null(MISSING_MICROS).to_numpy().astype(np.uint64), hashes)
        else:
            values = as_doubles(array) + 0.0  # the sum turns -0.0 into 0.0
            values[np.isnan(values)] = np.nan  # one bit pattern for every NaN
            _hash_words(values.view(np.uint64), hashes)
    return hashes.view(np.int64)


def _hash_strings(text: pa.Array, hashes: _Words) -> None:
    places = pc.index_in(text, pa.array([*NO_TEXTS, *YES_TEXTS, None], text.type)).fill_null(-1).to_numpy()
    answers = np.flatnonzero(places >= 0)
    as_numbers = hashes[answers]
    numbers = np.array([0.0] * len(NO_TEXTS) + [1.0] * len(YES_TEXTS) + [np.nan])
    _hash_words(numbers[places[answers]].view(np.uint64), as_numbers)
    offsets = np.frombuffer(text.buffers()[1], np.int64)[text.offset : text.offset + len(text) + 1]
    _hash_texts(np.frombuffer(text.buffers()[2] or b"", np.uint8).copy(), offsets.copy(), hashes)
    hashes[answers] = as_numbers


def hash_integers(seed: int, *integers: NDArray[np.int64]) -> NDArray[np.int64]:
    """xxhash64(seed, columns...) of BIGINT columns."""
    hashes = hash_rows(seed, [], len(integers[0])).view(np.uint64)
    for column in integers:
        _hash_words(column.astype(np.uint64), hashes)
    return hashes.view(np.int64)


@kernel
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@kernel
def _round(state: np.uint64, word: np.uint64) -> np.uint64:
    return _rotate(state + word * _P2, 31) * _P1


@kernel
def _absorb(state: np.uint64, word: np.uint64) -> np.uint64:
    return _rotate(state ^ _round(np.uint64(0), word), 27) * _P1 + _P4


@kernel
def _finish(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(33))) * _P2
    state = (state ^ (state >> np.uint64(29))) * _P3
    return state ^ (state >> np.uint64(32))


@kernel
def _hash_words(words: _Words, hashes: _Words) -> None:
    for row in range(len(words)):
        hashes[row] = _finish(_absorb(hashes[row] + _P5 + np.uint64(8), words[row]))


@kernel
def _read(data: NDArray[np.uint8], start: int, size: int) -> np.uint64:
    word = np.uint64(0)
    for position in range(size):
        word |= np.uint64(data[start + position]) << np.uint64(8 * position)
    return word


@kernel
def _hash_texts(data: NDArray[np.uint8], offsets: NDArray[np.int64], hashes: _Words) -> None:
    for row in range(len(hashes)):
        at, end, seed = offsets[row], offsets[row + 1], hashes[row]
        state = seed + _P5
        if end - at >= 32:
            a, b, c, d = seed + _P1 + _P2, seed + _P2, seed, seed - _P1
            while end - at >= 32:
                a, b = _round(a, _read(data, at, 8)), _round(b, _read(data, at + 8, 8))
                c, d = _round(c, _read(data, at + 16, 8)), _round(d, _read(data, at + 24, 8))
                at += 32
            state = _rotate(a, 1) + _rotate(b, 7) + _rotate(c, 12) + _rotate(d, 18)
            for lane in (a, b, c, d):
                state = (state ^ _round(np.uint64(0), lane)) * _P1 + _P4
        state += np.uint64(end - offsets[row])
        while end - at >= 8:
            state = _absorb(state, _read(data, at, 8))
            at += 8
        if end - at >= 4:
            state = _rotate(state ^ (_read(data, at, 4) * _P1), 23) * _P2 + _P3
            at += 4
        while at < end:
            state = _rotate(state ^ (np.uint64(data[at]) * _P5), 11) * _P1
            at += 1
        hashes[row] = _finish(state)
