"""The causal per-frame work of stereo normalisation. See stereo.h for the layout."""

import numpy as np

cdef extern from *:
    """
    #include <stddef.h>
    #define KERNELS "stereo.h"
    #include "both_paths.h"
    #define chosen_expected_biases CHOSEN(expected_biases)
    """
    enum: LANES
    ctypedef struct StereoTables:
        int dim, num_environments
        const float *noisy
        const int *noisy_offsets
        const int *mixture_of_lane
        const float *cross
        const int *cross_offsets
        const float *biases
        float window, beam
    void chosen_expected_biases(const StereoTables *, const float *, Py_ssize_t, float *, float, float *, float *) nogil

include "common.pxi"

NUM_LANES = LANES


cdef class BiasEstimator:
    """Checks and keeps a copy of the tables, so that a chunk of one frame costs little."""

    cdef StereoTables tables
    cdef list arrays
    cdef Py_ssize_t work_size

    def __cinit__(self, noisy, noisy_offsets, mixture_of_lane, cross, cross_offsets, biases, float window, float beam):
        cdef const float[:, :, ::1] noisy_view = np.array(noisy, np.float32, order="C")
        cdef const float[:, :, ::1] cross_view = np.array(cross, np.float32, order="C")
        cdef const float[:, :, ::1] bias_view = np.array(biases, np.float32, order="C")
        cdef const int[::1] noisy_starts = np.array(noisy_offsets, np.int32)
        cdef const int[::1] cross_starts = np.array(cross_offsets, np.int32)
        cdef const int[::1] mixtures = np.array(mixture_of_lane, np.int32)
        cdef Py_ssize_t dim = bias_view.shape[1], environments = noisy_starts.shape[0] - 1
        require(dim > 0 and environments > 0 and cross_starts.shape[0] > 1, "an empty model")
        require(noisy_view.shape[1] == cross_view.shape[1] == 1 + 2 * dim, "blocks of another dimension")
        require(noisy_view.shape[2] == cross_view.shape[2] == bias_view.shape[2] == LANES, "blocks of another width")
        require(bias_view.shape[0] == cross_view.shape[0], "biases that do not match the pairs")
        require(mixtures.shape[0] == noisy_view.shape[0] * LANES < 2**31, "mixtures that do not match the lanes")
        require(beam >= 0 and window >= 1, "a negative beam or an empty window")
        require_offsets(noisy_starts, noisy_view.shape[0])
        require_offsets(cross_starts, cross_view.shape[0])
        require_indices(mixtures, cross_starts.shape[0] - 1, "mixture")
        self.arrays = [noisy_view, cross_view, bias_view, noisy_starts, cross_starts, mixtures]
        self.work_size = LANES * (dim + 1 + noisy_view.shape[0] + environments + cross_view.shape[0])
        self.tables = StereoTables(
            dim, environments, &noisy_view[0, 0, 0], &noisy_starts[0], &mixtures[0],
            &cross_view[0, 0, 0], &cross_starts[0], &bias_view[0, 0, 0], window, beam,
        )

    def expected_biases(self, const float[:, ::1] frames, float[::1] averages, float count):
        """The bias to subtract from each frame. Updates the environments' `averages`, which is from `count` frames."""
        require(frames.shape[1] == self.tables.dim, "frames of another dimension")
        require(averages.shape[0] == self.tables.num_environments, "averages for other environments")
        result = np.empty((frames.shape[0], frames.shape[1]), np.float32)
        cdef float[:, ::1] out = result
        cdef float[::1] work = np.empty(self.work_size, np.float32)
        if frames.shape[0]:
            with nogil:
                chosen_expected_biases(
                    &self.tables, &frames[0, 0], frames.shape[0], &averages[0], count, &work[0], &out[0, 0]
                )
        return result


def subtract_running_mean(const float[:, ::1] frames, double[::1] mean, double count, double window):
    """Frames less their running mean, which has `count` frames behind it, at most `window`. Updates `mean`."""
    require(frames.shape[1] == mean.shape[0], "a mean of another dimension")
    require(count >= 0 and window >= 1, "a negative count or an empty window")
    result = np.empty((frames.shape[0], frames.shape[1]), np.float32)
    cdef float[:, ::1] out = result
    cdef Py_ssize_t t, d
    with nogil:
        for t in range(frames.shape[0]):
            count = min(count + 1, window)
            for d in range(frames.shape[1]):
                mean[d] += (frames[t, d] - mean[d]) / count
                out[t, d] = frames[t, d] - mean[d]
    return result
