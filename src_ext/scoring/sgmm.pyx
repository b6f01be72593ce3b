"""Full-covariance Gaussians, SGMM scoring and the per-frame work of its statistics."""
from collections import namedtuple

import numpy as np

cdef extern from *:
    """
    #define KERNELS "sgmm.h"
    #include "both_paths.h"
    """
    enum:
        LANES
        FRAME_VECS
    ctypedef struct Scoring:
        int dim, phone_dim, width, num_groups, num_pdfs
        const float *means
        const float *analysers
        const float *normalisers
        const float *vectors
        const int *group_offsets
        const int *group_of_pdf
        const int *weight_offsets
        const float *weights
    void product "CHOSEN(product)"(
        int, int, int, const float *, long, long, const float *, long, float *, long) nogil
    void invert_factors "CHOSEN(invert_factors)"(int, int, const float *, float *, float *) nogil
    void distances "CHOSEN(distances)"(
        int, int, int, const float *, const float *, const float *, float *, float *) nogil
    void score_pdfs "CHOSEN(score_pdfs)"(
        const Scoring *, const float *, const int *, int, float *, float *, float *) nogil
    double pdf_posteriors "CHOSEN(pdf_posteriors)"(
        const Scoring *, const float *, const int *, int, int, float *, float *) nogil

include "common.pxi"

KeptPosteriors = namedtuple("KeptPosteriors", "loglikes pairs components substates weights")

VECTOR_LANES = LANES


cdef float[::1] aligned_zeros(Py_ssize_t count):
    """Vectors that straddle cache lines load at half the rate."""
    cdef float[::1] spacious = np.zeros(count + LANES, np.float32)
    return spacious[(LANES - <size_t>&spacious[0] // sizeof(float) % LANES) % LANES:]


def whiteners(const float[:, :, ::1] covariances):
    cdef Py_ssize_t first, block, count = covariances.shape[0], dim = covariances.shape[1]
    require(dim > 0 and covariances.shape[2] == dim, "matrices that are not square")
    result = np.zeros((count, dim, dim), np.float32)
    cdef float[:, :, ::1] out = result
    cdef float[::1] scratch = aligned_zeros(dim * (dim + 3) // 2 * LANES)
    with nogil:
        for block in range((count + LANES - 1) // LANES):
            first = block * LANES
            invert_factors(min(<Py_ssize_t>LANES, count - first), dim, &covariances[first, 0, 0], &out[first, 0, 0],
                           &scratch[0])
    return result


def squared_distances(const float[:, ::1] feats, const float[:, ::1] means, const float[:, :, ::1] whiteners):
    cdef Py_ssize_t frames = feats.shape[0], count = means.shape[0], dim = means.shape[1]
    cdef Py_ssize_t first, block, step = FRAME_VECS * LANES
    require(count > 0 and dim > 0 and feats.shape[1] == dim, "features of another dimension")
    require(whiteners.shape[0] == count and whiteners.shape[1] == dim and whiteners.shape[2] == dim,
            "whiteners of another shape")
    result = np.empty((frames, count), np.float32)
    cdef float[:, ::1] out = result
    cdef float[::1] scratch = aligned_zeros(2 * dim * step)
    with nogil:
        for block in range((frames + step - 1) // step):
            first = block * step
            distances(min(step, frames - first), count, dim, &feats[first, 0], &means[0, 0], &whiteners[0, 0, 0],
                      &out[first, 0], &scratch[0])
    return result


cdef int require_runs(const int[::1] offsets, Py_ssize_t rows) except -1:
    """Like `require_offsets`, but runs may be empty, and they cover all the rows."""
    cdef Py_ssize_t g, count = offsets.shape[0]
    require(count > 0 and offsets[0] == 0 and offsets[count - 1] == rows, "offsets that do not span their rows")
    for g in range(count - 1):
        require(offsets[g] <= offsets[g + 1], "offsets that descend")
    return 0


def grouped_products(const int[::1] offsets, const float[:, ::1] rows, const float[:, :, ::1] matrices):
    cdef Py_ssize_t g, inner = matrices.shape[1], columns = matrices.shape[2]
    require_runs(offsets, rows.shape[0])
    require(matrices.shape[0] == offsets.shape[0] - 1 and rows.shape[1] == inner, "matrices of another shape")
    result = np.empty((rows.shape[0], columns), np.float32)
    cdef float[:, ::1] out = result
    with nogil:
        for g in range(matrices.shape[0]):
            if offsets[g] < offsets[g + 1]:
                product(offsets[g + 1] - offsets[g], columns, inner, &rows[offsets[g], 0], inner, 1,
                        &matrices[g, 0, 0], columns, &out[offsets[g], 0], columns)
    return result


def grouped_moments(const int[::1] offsets, const float[:, ::1] left, const float[:, ::1] right):
    cdef Py_ssize_t g, height = left.shape[1], width = right.shape[1]
    require_runs(offsets, left.shape[0])
    require(right.shape[0] == left.shape[0], "unequal numbers of rows")
    result = np.zeros((offsets.shape[0] - 1, height, width), np.float32)
    cdef float[:, :, ::1] out = result
    with nogil:
        for g in range(out.shape[0]):
            if offsets[g] < offsets[g + 1]:
                product(height, width, offsets[g + 1] - offsets[g], &left[offsets[g], 0], 1, height,
                        &right[offsets[g], 0], width, &out[g, 0, 0], width)
    return result


def add_rows(double[:, ::1] totals, const int[::1] indices, const float[:, ::1] rows):
    cdef Py_ssize_t n, d
    require(rows.shape[0] == indices.shape[0] and rows.shape[1] == totals.shape[1], "rows of another shape")
    require_indices(indices, totals.shape[0], "row")
    with nogil:
        for n in range(rows.shape[0]):
            for d in range(rows.shape[1]):
                totals[indices[n], d] += rows[n, d]


cdef class Scorer:
    cdef Scoring model
    cdef Py_ssize_t components
    cdef object arrays  # keeps the pointers in `model` alive

    def __cinit__(self, const float[:, ::1] means, const float[:, :, ::1] analysers, const float[:, ::1] normalisers,
                  const float[:, ::1] vectors, const int[::1] group_offsets, const int[::1] group_of_pdf,
                  const int[::1] weight_offsets, const float[::1] weights):
        cdef Py_ssize_t p, size, count = means.shape[0], dim = means.shape[1], width = vectors.shape[1]
        require(count > 0 and dim > 0 and vectors.shape[0] > 0 and width % LANES == 0, "an empty or unpadded model")
        require(analysers.shape[0] == count and analysers.shape[1] == dim
                and analysers.shape[2] == dim + vectors.shape[0], "analysers of another shape")
        require(normalisers.shape[0] == count and normalisers.shape[1] == width, "normalisers of another shape")
        require_offsets(group_offsets, width - LANES)
        require_offsets(weight_offsets, weights.shape[0])
        require_indices(group_of_pdf, group_offsets.shape[0] - 1, "group")
        require(weight_offsets.shape[0] == group_of_pdf.shape[0] + 1, "weights for other pdfs")
        for p in range(group_of_pdf.shape[0]):
            size = group_offsets[group_of_pdf[p] + 1] - group_offsets[group_of_pdf[p]]
            require(weight_offsets[p + 1] - weight_offsets[p] == (size + LANES - 1) // LANES * LANES,
                    "weights that are not padded to whole vectors")
        self.components = count
        self.arrays = (means, analysers, normalisers, vectors, group_offsets, group_of_pdf, weight_offsets, weights)
        self.model = Scoring(dim, vectors.shape[0], width, group_offsets.shape[0] - 1, group_of_pdf.shape[0],
                             &means[0, 0], &analysers[0, 0, 0], &normalisers[0, 0], &vectors[0, 0],
                             &group_offsets[0], &group_of_pdf[0], &weight_offsets[0], &weights[0])

    cdef float[::1] scratch_for(self, const float[:, ::1] feats, const int[:, ::1] selection):
        """Checks the frames and their selection too."""
        require(feats.shape[1] == self.model.dim, "features of another dimension")
        require(selection.shape[0] == feats.shape[0] and selection.shape[1] > 0, "a selection of another shape")
        require_indices(np.ravel(selection), self.components, "component")
        return np.empty(selection.shape[1] * (self.model.dim + self.model.phone_dim + 1) + self.model.dim, np.float32)

    def loglikes(self, const float[:, ::1] feats, const int[:, ::1] selection):
        cdef Py_ssize_t t, selected = selection.shape[1]
        cdef float[::1] scratch = self.scratch_for(feats, selection)
        cdef float[::1] scores = aligned_zeros((selected + 3) * self.model.width + self.model.num_pdfs + LANES)
        result = np.empty((feats.shape[0], self.model.num_pdfs), np.float32)
        cdef float[:, ::1] out = result
        with nogil:
            for t in range(feats.shape[0]):
                score_pdfs(&self.model, &feats[t, 0], &selection[t, 0], selected, &out[t, 0], &scores[0], &scratch[0])
        return result

    def posteriors(self, const float[:, ::1] feats, const int[:, ::1] selection, const int[::1] frames,
                   const int[::1] pdfs, float threshold):
        cdef Py_ssize_t n, k, m, size, padded, start, kept = 0, capacity = 0, selected = selection.shape[1]
        cdef const Scoring *model = &self.model
        cdef float least, total
        cdef float[::1] scratch = self.scratch_for(feats, selection)
        require(frames.shape[0] == pdfs.shape[0], "unequal numbers of frames and pdfs")
        require_indices(frames, feats.shape[0], "frame")
        require_indices(pdfs, model.num_pdfs, "pdf")
        for n in range(pdfs.shape[0]):
            capacity += selected * (model.weight_offsets[pdfs[n] + 1] - model.weight_offsets[pdfs[n]])
        results = np.empty(pdfs.shape[0]), np.empty((capacity, 3), np.int32), np.empty(capacity, np.float32)
        cdef double[::1] loglikes = results[0]
        cdef int[:, ::1] places = results[1]
        cdef float[::1] shares = results[2]
        cdef float[::1] scores = aligned_zeros(selected * model.width)
        with nogil:
            for n in range(pdfs.shape[0]):
                loglikes[n] = pdf_posteriors(model, &feats[frames[n], 0], &selection[frames[n], 0], selected, pdfs[n],
                                             &scores[0], &scratch[0])
                padded = model.weight_offsets[pdfs[n] + 1] - model.weight_offsets[pdfs[n]]
                size = (model.group_offsets[model.group_of_pdf[pdfs[n]] + 1]
                        - model.group_offsets[model.group_of_pdf[pdfs[n]]])
                least = 0
                for m in range(selected * padded):
                    least = max(least, scores[m])
                least, total, start = min(least, threshold), 0, kept
                for k in range(selected):
                    for m in range(size):
                        if scores[k * padded + m] >= least:
                            places[kept, 0], places[kept, 1], places[kept, 2] = n, selection[frames[n], k], m
                            shares[kept] = scores[k * padded + m]
                            total += shares[kept]
                            kept += 1
                for m in range(start, kept):
                    shares[m] /= total
        return KeptPosteriors(results[0], *results[1][:kept].T, results[2][:kept])
