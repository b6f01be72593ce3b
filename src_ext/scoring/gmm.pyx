"""Scoring and statistics of diagonal Gaussians. The layouts are described in gmm_kernels.h."""

from collections import namedtuple

import numpy as np

from libc.string cimport memset

cdef extern from * nogil:
    """
    #define KERNELS "gmm_kernels.h"
    #include "both_paths.h"
    """
    enum: LANES, TILE_FRAMES, TILE_GAUSSIANS, CHUNK_GAUSSIANS
    void gather_panels "CHOSEN(gather_panels)"(const float*, long, const int*, long, float*)
    void score_coefficients "CHOSEN(score_coefficients)"(
        const float*, long, int, const float*, const int*, long, float*)
    void score_pdfs "CHOSEN(score_pdfs)"(
        const float*, long, const int*, long, const float*, long, int, const float*, const unsigned char*, float*,
        float*, float*)
    double gather_moments "CHOSEN(gather_moments)"(
        const float*, long, int, const int*, const float*, const int*, const int*, const float*, long, float*, float*)
    void frame_targets "CHOSEN(frame_targets)"(
        const float*, long, long, const int*, const float*, const int*, long, float*, float*, float*)
    void add_raw_moments "CHOSEN(add_raw_moments)"(const float*, const float*, long, int, const int*, long, double*)

include "common.pxi"
include "panels.pxi"

MomentSums = namedtuple("MomentSums", "moments loglike")


cdef long largest_group(const int[::1] offsets) noexcept:
    cdef long k, largest = 0
    for k in range(offsets.shape[0] - 1):
        largest = max(largest, offsets[k + 1] - offsets[k])
    return largest


def to_panels(const float[:, ::1] rows, const int[::1] chosen):
    require(rows.shape[1] % LANES == 0, "rows that are not padded")
    require_indices(chosen, rows.shape[0], "row")
    result = new_panels(chosen.shape[0], rows.shape[1])
    cdef float[:, :, ::1] panels = result
    with nogil:
        gather_panels(&rows[0, 0], rows.shape[1], &chosen[0], chosen.shape[0], &panels[0, 0, 0])
    return result


def pick_lanes(const float[:, :, ::1] panels, const int[::1] chosen):
    """Panels of those Gaussians alone. Lanes beyond them repeat the last."""
    require_indices(chosen, panels.shape[0] * LANES, "lane")
    require(panels.shape[2] == LANES and panels.shape[1] % LANES == 0, "panels of a wrong shape")
    cdef long k, row, source, count = chosen.shape[0], width = panels.shape[1]
    result = new_panels(count, width)
    cdef float[:, :, ::1] out = result
    cdef const float *read
    cdef float *write
    with nogil:
        for k in range(out.shape[0] * LANES):
            source = chosen[min(k, count - 1)]
            read = &panels[source // LANES, 0, source % LANES]
            write = &out[k // LANES, 0, k % LANES]
            for row in range(width):
                write[row * LANES] = read[row * LANES]
    return result


def coefficients(const float[:, :, ::1] densities, const float[::1] centre, const int[::1] destination, long count):
    cdef int dim = centre.shape[0]
    cdef long k
    require_panels(densities, destination.shape[0], 2 * dim + 1)
    for k in range(destination.shape[0]):
        require(destination[k] < count, "a destination beyond the rows")
    result = np.empty((count, densities.shape[1]), np.float32)
    cdef float[:, ::1] rows = result
    with nogil:
        score_coefficients(
            &densities[0, 0, 0], rows.shape[1], dim, &centre[0], &destination[0], destination.shape[0], &rows[0, 0])
    return result


def loglikes(const float[:, ::1] rows, const float[::1] centre, const int[::1] offsets, const float[:, ::1] feats,
             const unsigned char[::1] wanted=None):
    """Pdfs that are not `wanted` get 0."""
    cdef int dim = centre.shape[0]
    cdef long frames = feats.shape[0], pdfs = offsets.shape[0] - 1
    require(feats.shape[1] == dim and rows.shape[1] > 2 * dim, "features of another dimension")
    require_offsets(offsets, rows.shape[0])
    require(wanted is None or wanted.shape[0] == pdfs, "flags for other pdfs")
    cdef const unsigned char *flags = NULL if wanted is None else &wanted[0]
    result = (np.empty if wanted is None else np.zeros)((frames, pdfs), np.float32)
    cdef float[:, ::1] out = result
    cdef float[::1] tiles = aligned_floats((frames + TILE_FRAMES) * 2 * dim)
    cdef float[::1] scores = aligned_floats((largest_group(offsets) + CHUNK_GAUSSIANS + TILE_GAUSSIANS) * TILE_FRAMES)
    with nogil:
        score_pdfs(&rows[0, 0], rows.shape[1], &offsets[0], pdfs, &feats[0, 0], frames, dim, &centre[0], flags,
                   &tiles[0], &scores[0], &out[0, 0])
    return result


def moments(const float[:, :, ::1] densities, const int[::1] offsets, const float[:, ::1] feats,
            const int[::1] frames, const int[::1] pdfs, const float[::1] weights):
    cdef int dim = feats.shape[1]
    cdef double loglike
    require_offsets(offsets, densities.shape[0] * LANES)
    require_panels(densities, offsets[offsets.shape[0] - 1], 2 * dim + 1)
    require(frames.shape[0] == pdfs.shape[0] == weights.shape[0], "posterior arrays of different lengths")
    require_indices(frames, feats.shape[0], "frame")
    require_indices(pdfs, offsets.shape[0] - 1, "pdf")
    result = new_panels(densities.shape[0] * LANES, densities.shape[1])
    cdef float[:, :, ::1] out = result
    cdef float[::1] scratch = np.empty(largest_group(offsets) + 2 * LANES, np.float32)
    with nogil:
        memset(&out[0, 0, 0], 0, out.shape[0] * out.shape[1] * LANES * sizeof(float))
        loglike = gather_moments(&densities[0, 0, 0], densities.shape[1], dim, &offsets[0], &feats[0, 0], &frames[0],
                                 &pdfs[0], &weights[0], frames.shape[0], &scratch[0], &out[0, 0, 0])
    return MomentSums(result, loglike)


def targets(const float[:, :, ::1] densities, const int[::1] offsets, const float[:, ::1] feats, const int[::1] pdfs):
    cdef int dim = feats.shape[1]
    require_offsets(offsets, densities.shape[0] * LANES)
    require_panels(densities, offsets[offsets.shape[0] - 1], 2 * dim + 1)
    require(pdfs.shape[0] == feats.shape[0], "pdfs for other frames")
    require_indices(pdfs, offsets.shape[0] - 1, "pdf")
    result = np.empty((feats.shape[0], padded(2 * dim)), np.float32)
    cdef float[:, ::1] out = result
    cdef float[::1] scratch = np.empty(largest_group(offsets) + 2 * LANES, np.float32)
    scores = np.empty(feats.shape[0], np.float32)
    cdef float[::1] own = scores
    with nogil:
        frame_targets(&densities[0, 0, 0], densities.shape[1], dim, &offsets[0], &feats[0, 0], &pdfs[0],
                      feats.shape[0], &scratch[0], &out[0, 0], &own[0])
    return result[:, :dim], result[:, dim:2 * dim], scores


def add_moments(const float[:, :, ::1] densities, const float[:, :, ::1] moments, const int[::1] gaussians,
                double[:, ::1] totals):
    require(totals.shape[1] % 2 == 1, "totals of a wrong width")
    require_panels(densities, gaussians.shape[0], totals.shape[1])
    require_panels(moments, gaussians.shape[0], totals.shape[1])
    require_indices(gaussians, totals.shape[0], "Gaussian")
    with nogil:
        add_raw_moments(&densities[0, 0, 0], &moments[0, 0, 0], densities.shape[1], totals.shape[1] // 2,
                        &gaussians[0], gaussians.shape[0], &totals[0, 0])
