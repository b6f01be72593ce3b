"""VTS and JUD for diagonal Gaussians. The layouts are described in vts_kernels.h and vts_statistics.h."""

from collections import namedtuple

import numpy as np

from libc.math cimport exp
from libc.stdlib cimport free, malloc

cdef extern from * nogil:
    """
    #define KERNELS "vts_statistics.h"
    #include "both_paths.h"
    """
    enum: LANES, MAX_CEPS, MAX_BINS, MAX_STREAMS
    ctypedef struct Workspace:
        pass
    ctypedef struct Setting:
        int ceps, streams, bins, by_class
        const int* order
        const float* cosines
        const float* scales
        const float* pair_scales
        const float* inverse
        float alpha
        float* noise_mean
        float* noise_variance
        float* channel
        float* noise_factor
    long clean_width(const Setting*)
    long density_width(const Setting*)
    long model_stats_size(const Setting*)
    ctypedef struct StreamLayout:
        long mean_gradient, variance_gradient, variance_fisher, p, gp, gpg, size
    StreamLayout stream_layout(long)
    void compensate "CHOSEN(compensate)"(const Setting*, const float*, long, const unsigned char*, Workspace*, float*)
    double auxiliary "CHOSEN(auxiliary)"(
        const Setting*, const float*, const float*, const float*, long, int, Workspace*)
    void distortion_stats "CHOSEN(distortion_stats)"(
        const Setting*, const float*, const float*, const float*, long, int, int, Workspace*, double*)
    void model_stats "CHOSEN(model_stats)"(
        const Setting*, const float*, const float*, const float*, const int*, long, Workspace*, double*)

include "common.pxi"
include "panels.pxi"

LIMITS = (MAX_CEPS, MAX_BINS, MAX_STREAMS)
DistortionStats = namedtuple(
    "DistortionStats", "channel_gradient mean_gradient variance_gradient variance_fisher p gp gpg")


cdef class Call:
    """The distortion and scratch memory of one call, so that threads can share a Kernel."""

    cdef Setting setting
    cdef Workspace* work
    cdef void* memory

    def __cinit__(self):
        self.memory = malloc(sizeof(Workspace) + 64)
        if not self.memory:
            raise MemoryError
        self.work = <Workspace*>((<size_t>self.memory + 63) // 64 * 64)

    def __dealloc__(self):
        free(self.memory)


cdef class Kernel:
    cdef Setting setting
    cdef const int[::1] order
    cdef const float[::1] scales
    cdef const float[:, ::1] cosines, pair_scales, inverse

    def __cinit__(self, order, scales, inverse, float alpha, int streams, bint by_class):
        cdef int bins = inverse.shape[0], ceps = inverse.shape[1]
        require(0 < ceps <= MAX_CEPS and ceps <= bins <= MAX_BINS and 0 < streams <= MAX_STREAMS, "too large a front end")
        require(len(order) == len(scales) == ceps, "a basis whose parts differ in size")
        self.order = np.array(order, np.int32)
        require_indices(self.order, ceps, "DCT row")
        cosines = np.cos(np.pi / bins * np.outer(np.arange(2 * ceps - 1), np.arange(bins) + 0.5))
        inverse_scales = 1 / (scales * np.square(cosines[order]).sum(axis=1))
        self.cosines = cosines.astype(np.float32)
        self.scales = np.array(scales, np.float32)
        self.pair_scales = np.outer(scales / 2, inverse_scales).astype(np.float32)
        self.inverse = np.array(inverse, np.float32, order="C")
        self.setting.ceps, self.setting.streams, self.setting.bins = ceps, streams, bins
        self.setting.by_class, self.setting.alpha = by_class, alpha
        self.setting.order, self.setting.cosines = &self.order[0], &self.cosines[0, 0]
        self.setting.scales, self.setting.pair_scales = &self.scales[0], &self.pair_scales[0, 0]
        self.setting.inverse = &self.inverse[0, 0]

    cdef Call prepare(self, const float[:, :, ::1] clean, const float[:, ::1] distortion):
        cdef int j, k, ceps = self.setting.ceps, dim = ceps * self.setting.streams
        cdef double level
        require_panels(clean, clean.shape[0] * LANES, clean_width(&self.setting))
        require(distortion.shape[0] == 3 and distortion.shape[1] == dim, "a distortion of another dimension")
        cdef Call call = Call()
        call.setting = self.setting
        for j in range(dim):
            call.setting.noise_mean[j], call.setting.noise_variance[j] = distortion[0, j], distortion[1, j]
        for j in range(ceps):
            call.setting.channel[j] = distortion[2, j]
        for k in range(self.setting.bins):
            level = 0
            for j in range(ceps):
                level += self.inverse[k, j] * (<double>distortion[0, j] - distortion[2, j])
            call.setting.noise_factor[k] = exp(max(-40, min(40, level / 2)))
        return call

    cdef int require_moments(self, long gaussians, const float[:, :, ::1] origins,
                              const float[:, :, ::1] moments) except -1:
        require_panels(origins, gaussians, density_width(&self.setting))
        return require_panels(moments, gaussians, density_width(&self.setting))

    def compensate(self, const float[:, :, ::1] clean, distortion, const unsigned char[::1] shared=None):
        cdef Call call = self.prepare(clean, distortion)
        cdef const unsigned char* flags = NULL
        if shared is not None:
            require(shared.shape[0] == clean.shape[0], "flags for other panels")
            flags = &shared[0]
        result = new_panels(clean.shape[0] * LANES, density_width(&self.setting))
        cdef float[:, :, ::1] densities = result
        with nogil:
            compensate(&call.setting, &clean[0, 0, 0], clean.shape[0], flags, call.work, &densities[0, 0, 0])
        return result

    def auxf(self, const float[:, :, ::1] clean, const float[:, :, ::1] origins, const float[:, :, ::1] moments,
             distortion, bint unmoved):
        cdef Call call = self.prepare(clean, distortion)
        cdef double total
        self.require_moments(clean.shape[0] * LANES, origins, moments)
        with nogil:
            total = auxiliary(
                &call.setting, &clean[0, 0, 0], &origins[0, 0, 0], &moments[0, 0, 0], clean.shape[0], unmoved,
                call.work)
        return total

    def distortion_stats(self, const float[:, :, ::1] clean, const float[:, :, ::1] origins,
                         const float[:, :, ::1] moments, distortion, bint unmoved, bint dynamic_means):
        cdef int c = self.setting.ceps, streams = self.setting.streams, with_curvature = streams if dynamic_means else 1
        cdef StreamLayout at = stream_layout(c)
        cdef Call call = self.prepare(clean, distortion)
        self.require_moments(clean.shape[0] * LANES, origins, moments)
        result = np.empty(c + streams * at.size)
        cdef double[::1] out = result
        with nogil:
            distortion_stats(&call.setting, &clean[0, 0, 0], &origins[0, 0, 0], &moments[0, 0, 0], clean.shape[0],
                             unmoved, with_curvature, call.work, &out[0])
        rows = result[c:].reshape(streams, at.size)
        return DistortionStats(
            result[:c], rows[:, at.mean_gradient:at.variance_gradient], rows[:, at.variance_gradient:at.variance_fisher],
            rows[:, at.variance_fisher:at.p], rows[:with_curvature, at.p:at.gp],
            rows[:with_curvature, at.gp:at.gpg].reshape(with_curvature, c, c), rows[:with_curvature, at.gpg:])

    def add_model_stats(self, const float[:, :, ::1] clean, const float[:, :, ::1] origins,
                        const float[:, :, ::1] moments, distortion, const int[::1] gaussians, double[:, ::1] totals):
        cdef Call call = self.prepare(clean, distortion)
        require_panels(clean, gaussians.shape[0], clean_width(&self.setting))
        self.require_moments(gaussians.shape[0], origins, moments)
        require(totals.shape[1] == model_stats_size(&self.setting), "totals of a wrong width")
        require_indices(gaussians, totals.shape[0], "Gaussian")
        with nogil:
            model_stats(&call.setting, &clean[0, 0, 0], &origins[0, 0, 0], &moments[0, 0, 0], &gaussians[0],
                        gaussians.shape[0], call.work, &totals[0, 0])
