"""Kaldi's compressed matrices: CM (a byte a value between each column's quartiles), CM2 and CM3 (one range)."""

import struct

import numpy as np

from kaldinat._kernels import features
from kaldinat.arrays import Floats, Ints

HEADER = struct.Struct("<ffii")  # minimum, span, rows, columns

# A CM byte lies on one of three linear segments, which join a column's minimum, quartiles and maximum.
_SEGMENT_STARTS = np.array([0, 64, 192])
_SEGMENT_LENGTHS = np.array([64, 128, 63])


def expand_linear(minimum: float, span: float, codes: Ints) -> Floats:
    """CM2 and CM3: the unsigned codes (rows, columns) divide one range evenly."""
    return np.float32(minimum) + codes * np.float32(span / np.iinfo(codes.dtype).max)


def _corner_values(minimum: float, span: float, corners: Ints) -> Floats:
    return np.float32(minimum) + np.float32(span) * np.float32(1 / 65535) * corners


def expand_columns(minimum: float, span: float, corners: Ints, codes: Ints) -> Floats:
    """CM: (rows, columns) from uint16 corners (columns, 4) and uint8 codes (columns, rows)."""
    return features.expand_columns(_corner_values(minimum, span, corners), codes)


def compress(matrix: Floats) -> bytes:
    """A finite, non-empty matrix as `copy-feats --compress=true` stores it."""
    matrix = np.asarray(matrix, np.float32)
    rows = len(matrix)
    minimum, maximum = matrix.min(), matrix.max()
    span = (maximum if maximum > minimum else minimum + (1 + abs(minimum))) - minimum
    header = HEADER.pack(minimum, span, *matrix.shape)

    def quantised(values: Floats) -> Ints:
        return ((np.clip((values - minimum) / span, 0, 1) * 65535).astype(np.float64) + 0.499).astype(np.int32)

    if rows <= 8:
        return b"CM2 " + header + quantised(matrix).astype("<u2").tobytes()
    corners = quantised(np.sort(matrix, axis=0)[[0, rows // 4, 3 * (rows // 4), -1]])
    order = np.arange(4)[:, None]  # corners ascend strictly, and leave room for those above
    corners = (np.minimum(np.maximum.accumulate(corners - order), 65532) + order).astype("<u2")
    values = _corner_values(float(minimum), float(span), corners)
    segment = (matrix >= values[1]).astype(np.intp) + (matrix >= values[2])
    low, high = np.take_along_axis(values, segment, 0), np.take_along_axis(values, segment + 1, 0)
    lengths = _SEGMENT_LENGTHS[segment]
    fraction = np.divide(matrix - low, high - low, out=np.zeros_like(matrix), where=high > low)
    steps = np.clip((fraction * lengths.astype(np.float32)).astype(np.float64) + 0.5, 0, lengths)
    codes = (_SEGMENT_STARTS[segment] + steps.astype(np.intp)).astype(np.uint8)
    return b"CM " + header + corners.T.tobytes() + codes.T.tobytes()
