"""Sample formats, to and from float32."""

import numba
import numpy as np

from upwave.files.ranges import Bytes
from upwave.physics.core.arrays import Array, Real

IBM = 1  # The format codes of binary bytes 3225-3226.
IEEE = 5  # Four-byte floats.
FLOAT_FORMATS = (IBM, IEEE, 6)
# By code: the bytes of a sample, and the format's name.
FORMATS = {
    1: (4, "IBM floats"),
    2: (4, "4-byte integers"),
    3: (2, "2-byte integers"),
    4: (4, "fixed point with gain"),
    5: (4, "IEEE floats"),
    6: (8, "8-byte IEEE floats"),
    7: (3, "3-byte integers"),
    8: (1, "1-byte integers"),
    9: (8, "8-byte integers"),
    10: (4, "4-byte unsigned integers"),
    11: (2, "2-byte unsigned integers"),
    12: (8, "8-byte unsigned integers"),
    15: (3, "3-byte unsigned integers"),
    16: (1, "1-byte unsigned integers"),
}
_PLAIN = {2: "i4", 3: "i2", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}


def decode(records: Bytes, skip: int, code: int, order: str) -> Real:
    """The samples that follow `skip` bytes in each of `records[trace, byte]`."""
    if code == IBM:
        words = _words(records)
        samples = np.empty((len(words), words.shape[1] - skip // 4), np.float32)
        _from_ibm(words, skip // 4, not np.dtype(f"{order}u4").isnative, samples)
        return samples
    body = records[:, skip:]
    if code == IEEE:
        # As integers, the bits of a NaN are kept.
        return body.view(f"{order}u4").astype(np.uint32).view(np.float32)
    if code in _PLAIN:
        with np.errstate(over="ignore", invalid="ignore"):
            return body.view(order + _PLAIN[code]).astype(np.float32)
    if code == 4:
        words = body.view(f"{order}u4").astype(np.int64)
        magnitude = np.ldexp(words & 0x7FFF, -((words >> 16) & 0xFF))
        return np.where(words & 0x8000, -magnitude, magnitude).astype(np.float32)
    triples = body.reshape(len(body), -1, 3)[..., :: 1 if order == ">" else -1].astype(np.int32)
    values = triples[..., 0] << 16 | triples[..., 1] << 8 | triples[..., 2]
    return (values - (values >> 23 << 24) if code == 7 else values).astype(np.float32)


def likelier_format(words: Array, code: int) -> int:
    """IBM or IEEE, whichever these 32-bit words look like; `code` unless the signs are clear.

    An IBM fraction seldom starts with a zero digit. In IEEE data those four bits are zero in about
    one sample out of twelve.
    """
    words = words[words & 0xFFFFFF != 0]
    signs, exponents = np.unique(words >> 31), np.unique(words >> 24 & 0x7F)
    if len(np.unique(words)) < 1000 or len(signs) < 2 or len(exponents) < 3:
        return code
    share = np.mean(words >> 20 & 0xF == 0)
    return IBM if share == 0 else IEEE if 0.05 < share < 0.12 else code


def encode(headers: Bytes, samples: Real, code: int, order: str) -> Bytes:
    """Whole trace records, with IBM or IEEE samples. IBM has no NaN or infinity."""
    skip = headers.shape[1]
    records = np.empty((len(headers), skip + 4 * samples.shape[1]), np.uint8)
    records[:, :skip] = headers
    bits = _words(np.ascontiguousarray(samples, np.float32))
    records[:, skip:].view(f"{order}u4")[:] = _to_ibm(bits) if code == IBM else bits
    return records


def _words(values: Array) -> Array:
    """Read-only like a mapped file, so that each kernel is compiled once."""
    words = values.view(np.uint32)
    words.flags.writeable = False
    return words


@numba.njit(cache=True, nogil=True, inline="always")
def _swapped(word: np.uint32) -> np.uint32:
    return np.uint32(word >> 24 | (word >> 8) & 0xFF00 | (word & 0xFF00) << 8 | (word & 0xFF) << 24)


@numba.njit(cache=True, nogil=True)
def _from_ibm(words: Array, skip: int, swap: bool, into: Real) -> None:
    """±fraction × 2^(4 exponent - 280), exact whether the fraction is normalised or not."""
    scale = np.empty(into.shape[1], np.uint64)
    factor = scale.view(np.float64)
    for trace in range(len(words)):
        source, target = words[trace, skip:], into[trace]
        for index in range(len(source)):
            word = np.int64(_swapped(source[index]) if swap else source[index])
            scale[index] = (word >> 31) << 63 | (((word >> 22) & 0x1FC) + 1023 - 280) << 52
            target[index] = np.int32(word & 0xFFFFFF)
        for index in range(len(source)):
            target[index] *= factor[index]


@numba.njit(cache=True, nogil=True)
def _to_ibm(bits: Array) -> Array:
    """Rounds to the nearest. Denormals, below 1.2e-38, become zero."""
    words = np.empty_like(bits)
    for trace in range(len(bits)):
        source, target = bits[trace], words[trace]
        for index in range(len(source)):
            word = np.int64(source[index])
            exponent = (word >> 23) & 0xFF
            shift = (2 - exponent) & 3
            fraction = ((word & 0x7FFFFF | 0x800000) + (1 << shift >> 1)) >> shift
            magnitude = (exponent + 130 + shift) >> 2 << 24 | fraction
            target[index] = word & 0x80000000 | (magnitude if exponent else 0)
    return words
