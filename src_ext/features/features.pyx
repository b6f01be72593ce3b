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


def smooth_path(const float[:, ::1] costs, double penalty):
    """(frames,): the states of least total cost (frames, states), where a move of n states costs penalty n².

    The best predecessor of each state lies on the lower envelope of parabolas, so a frame takes linear time.
    """
    cdef Py_ssize_t frames = costs.shape[0], count = costs.shape[1], frame, state, top, k
    if not count or not penalty > 0:
        raise ValueError("kernel called with no states or no penalty")
    result = np.zeros(frames, np.int32)
    cdef int[::1] path = result, apexes = np.empty(count, np.int32)
    cdef int[:, ::1] came_from = np.empty((frames, count), np.int32)
    cdef double[::1] before = np.zeros(count), now = np.zeros(count), starts = np.empty(count)
    cdef double crossing = 0
    with nogil:
        for frame in range(frames):
            top, apexes[0] = 0, 0
            for state in range(1, count):
                while top >= 0:
                    k = apexes[top]
                    crossing = 0.5 * ((before[state] - before[k]) / (penalty * (state - k)) + state + k)
                    if top == 0 or crossing > starts[top]:
                        break
                    top -= 1
                top += 1
                apexes[top], starts[top] = state, crossing
            k = 0
            for state in range(count):
                while k < top and starts[k + 1] < state:
                    k += 1
                came_from[frame, state] = apexes[k]
                now[state] = before[apexes[k]] + penalty * (state - apexes[k]) * (state - apexes[k])
            for state in range(count):
                before[state] = now[state] + costs[frame, state]
    state = np.argmin(before)
    for frame in reversed(range(frames)):
        path[frame] = state
        state = came_from[frame, state]
    return result
