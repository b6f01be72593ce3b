"""Extended VTS for diagonal Gaussians. The layouts are described in extended.h."""

import numpy as np

cdef extern from * nogil:
    """
    #define KERNELS "extended.h"
    #include "both_paths.h"
    """
    enum: LANES
    ctypedef struct Extension:
        long dim, size, width
        float alpha
        const float* by_bin
        const float* noise_factor
        const float* shift
        const float* squares
        const float* rest
    void compensate_windows "CHOSEN(compensate_windows)"(const Extension*, const float*, long, long, float*)
    void window_stats "CHOSEN(window_stats)"(
        const Extension*, const float*, const float*, const float*, const float*, const float*, long, const int*, long,
        double*)

include "common.pxi"
include "panels.pxi"

MOST_VALUES = MAX_WIDTH


cdef padded_last(values):
    """In float32, with each row filled up to whole vectors."""
    cdef long width = values.shape[values.ndim - 1]
    result = np.zeros((*values.shape[:values.ndim - 1], padded(width)), np.float32)
    result[..., :width] = values
    return result


cdef class Kernel:
    """For one distortion."""

    cdef Extension extension
    cdef const float[::1] noise_factor, shift
    cdef const float[:, ::1] by_bin, rest
    cdef const float[:, :, ::1] squares
    cdef object gains

    def __cinit__(self, const float[:, ::1] by_bin, float alpha, const float[::1] noise_factor,
                  const float[::1] shift, gains, rest):
        cdef long dim = by_bin.shape[0], size = by_bin.shape[1]
        require(dim > 0 and size > 0 and len(rest) > 0, "an empty model")
        require(noise_factor.shape[0] == size and shift.shape[0] == dim, "a distortion of another size")
        require(gains.shape == (len(rest), dim, dim) and rest.shape[1:] == (dim,), "classes of another dimension")
        self.by_bin, self.noise_factor, self.shift, self.gains = by_bin, noise_factor, shift, gains
        self.squares, self.rest = padded_last(np.square(gains.mT)), padded_last(rest)
        self.extension = Extension(
            dim, size, padded(2 * dim + 2 + size), alpha, &by_bin[0, 0], &noise_factor[0], &shift[0],
            &self.squares[0, 0, 0], &self.rest[0, 0])

    cdef int require_clean(self, const float[:, :, ::1] clean, long gaussians) except -1:
        cdef Py_ssize_t p, lane
        require_panels(clean, gaussians, self.extension.width)
        for p in range(clean.shape[0]):
            for lane in range(LANES):
                if not 0 <= clean[p, 2 * self.extension.dim + 1, lane] < self.rest.shape[0]:
                    raise ValueError("kernel called with a Gaussian of no class")
        return 0

    def compensate(self, const float[:, :, ::1] clean):
        self.require_clean(clean, clean.shape[0] * LANES)
        result = new_panels(clean.shape[0] * LANES, 2 * self.extension.dim + 1)
        cdef float[:, :, ::1] densities = result
        with nogil:
            compensate_windows(&self.extension, &clean[0, 0, 0], clean.shape[0], densities.shape[1], &densities[0, 0, 0])
        return result

    def add_model_stats(self, const float[:, :, ::1] clean, const float[:, :, ::1] densities,
                        const float[:, :, ::1] moments, const int[::1] gaussians, double[:, ::1] totals):
        cdef long dim = self.extension.dim, count = gaussians.shape[0]
        self.require_clean(clean, count)
        require_panels(densities, count, 2 * dim + 1)
        require_panels(moments, count, 2 * dim + 1)
        require(totals.shape[1] == 1 + 4 * dim, "totals of a wrong width")
        require_indices(gaussians, totals.shape[0], "Gaussian")
        rows = padded_last(self.gains)
        cdef const float[:, :, ::1] gains = rows, squares = np.square(rows)
        with nogil:
            window_stats(&self.extension, &gains[0, 0, 0], &squares[0, 0, 0], &clean[0, 0, 0], &densities[0, 0, 0],
                         &moments[0, 0, 0], densities.shape[1], &gaussians[0], count, &totals[0, 0])
