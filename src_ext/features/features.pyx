"""What every pass does to every utterance before a model sees it: expanding it and adding deltas."""

import numpy as np


def expand_columns(const float[:, ::1] corners, const unsigned char[:, ::1] codes):
    """(rows, columns) from each column's minimum, quartiles and maximum (columns, 4) and codes (columns, rows)."""
    cdef Py_ssize_t columns = codes.shape[0], rows = codes.shape[1], column, row
    if corners.shape[0] != columns or corners.shape[1] != 4:
        raise ValueError("kernel called with corners that do not match the codes")
    result = np.empty((rows, columns), np.float32)
    cdef float[:, ::1] values = result
    cdef int[3] starts = [0, 64, 192]
    cdef double[3] step_sizes = [1 / 64.0, 1 / 128.0, 1 / 63.0]
    cdef int code, piece
    cdef float rise
    with nogil:
        for column in range(columns):
            for row in range(rows):
                code = codes[column, row]
                piece = <int>(code > 64) + <int>(code > 192)
                rise = (corners[column, piece + 1] - corners[column, piece]) * <float>(code - starts[piece])
                values[row, column] = <float>(corners[column, piece] + rise * step_sizes[piece])
    return result


def filter_frames(const float[:, ::1] feats, const float[:, ::1] filters):
    """(frames, streams * dim): feats (frames, dim) through centred filters (streams, taps), with the ends repeated."""
    cdef Py_ssize_t frames = feats.shape[0], dim = feats.shape[1], streams = filters.shape[0], taps = filters.shape[1]
    if taps % 2 == 0:
        raise ValueError("kernel called with filters that have no centre")
    result = np.empty((frames, streams * dim), np.float32)
    if not result.size:
        return result
    cdef float[:, ::1] output = result
    # Frames lie end to end, so one tap is one long vector operation.
    cdef Py_ssize_t size = frames * dim, stream, tap, frame, k
    cdef float[::1] scratch = np.empty(2 * size + (taps - 1) * dim, np.float32)
    cdef float *total = &scratch[0]
    cdef float *padded = &scratch[size]
    cdef const float *source
    cdef float weight
    with nogil:
        for frame in range(frames + taps - 1):
            source = &feats[min(max(frame - taps // 2, 0), frames - 1), 0]
            for k in range(dim):
                padded[frame * dim + k] = source[k]
        for stream in range(streams):
            for k in range(size):
                total[k] = 0
            for tap in range(taps):
                weight, source = filters[stream, tap], padded + tap * dim
                if weight != 0:
                    for k in range(size):
                        total[k] += weight * source[k]
            for frame in range(frames):
                for k in range(dim):
                    output[frame, stream * dim + k] = total[frame * dim + k]
    return result
