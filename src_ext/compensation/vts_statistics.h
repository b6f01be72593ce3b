/* The auxiliary function under VTS and JUD, and its derivatives by the distortion and by the model. */
#include "vts_kernels.h"

/* Moments in dimension d about the mean of `density`; they were gathered about the mean of `origin`. */
INLINE void PATH(recentre)(const vec *moment, const vec *origin, const vec *density, long dim, long d, vec *first,
                           vec *second) {
    const vec shift = density[d] - origin[d];
    *first = moment[d] - moment[2 * dim] * shift;
    *second = moment[dim + d] - shift * (moment[d] + *first);
}

/* Kalinli et al. (2010), equation 12: Q = Σ γ log N(y; ν, Ψ), from moments (2 dim + 1) a Gaussian.
 * With `unmoved`, the distortion is the one that gave `origins`, which saves compensating again. */
KERNEL double PATH(auxiliary)(const Setting *s, const float *clean, const float *origins, const float *moments,
                              long panels, int unmoved, Workspace *work) {
    const long dim = s->ceps * s->streams;
    double total = 0;
    for (long p = 0; p < panels; p++) {
        const vec *moment = (const vec *)moments + p * density_width(s);
        const vec *origin = (const vec *)origins + p * density_width(s), *density = unmoved ? origin : work->density;
        if (!unmoved) PATH(compensate)(s, clean + p * LANES * clean_width(s), 1, NULL, work, (float *)work->density);
        vec distance = v_set(0), first, second;
        for (long d = 0; d < dim; d++) {
            PATH(recentre)(moment, origin, density, dim, d, &first, &second);
            distance += second * density[dim + d];
        }
        const vec own = moment[2 * dim] * density[2 * dim] - 0.5f * distance;
        for (long l = 0; l < LANES; l++) total += own[l];
    }
    return total;
}

/* The transpose of cosine_sums: out[k] = Σ_m values[m] cos(π m (k + ½) / bins). */
INLINE void PATH(cosine_series)(const Setting *s, const vec *values, long count, vec *out) {
    const long bins = s->bins, pairs = (bins + 1) / 2;
    vec terms[MAX_CEPS], sums[2][MAX_BINS / 2 + 6];
    for (long odd = 0; odd < 2; odd++) {
        for (long m = odd; m < count; m += 2) terms[m / 2] = values[m];
        PATH(combine)(s->cosines + odd * bins, 1, 2 * bins, pairs, (count + 1 - odd) / 2, terms, sums[odd]);
    }
    for (long k = 0; k < pairs; k++) out[bins - 1 - k] = sums[0][k] - sums[1][k], out[k] = sums[0][k] + sums[1][k];
}

/* Back through G = C diag(w) C⁺ and w(u) to n − h − x0. */
INLINE void PATH(through_jacobian)(const Setting *s, long c, long streams, const vec *clean, Workspace *work) {
    const Linearisation *at = &work->at;
    Derivatives *out = &work->derivatives;
    const long dim = c * streams, bins = s->bins;
    const float alpha = s->alpha, *pair_scales = s->pair_scales;
    const int *order = s->order;
    vec offset[MAX_DIM], variance[MAX_DIM], sums[3 * MAX_CEPS], by_bin[MAX_BINS];
    vec *by_sum = sums + c;
    PATH(mean_offsets)(s, c, dim, clean, offset);
    for (long d = 0; d < dim; d++) variance[d] = 2.0f * (clean[dim + d] + s->noise_variance[d]);
    for (long m = 0; m < 3 * c; m++) sums[m] = v_set(0);
    for (long i = 0; i < c; i++) {
        vec by_mean[MAX_STREAMS], by_variance[MAX_STREAMS], diagonal = v_set(0), *around = by_sum + order[i];
        for (long v = 0; v < streams; v++) {
            by_mean[v] = out->by_mean[v * c + i], by_variance[v] = out->by_variance[v * c + i];
            diagonal -= 2 * pair_scales[i * c + i] * s->noise_variance[v * c + i] * by_variance[v];
        }
        look_ahead(&work->ahead, 6);
        around[order[i]] += diagonal, by_sum[0] += diagonal;
#pragma GCC unroll 1
        for (long j = 0; j < c; j++) {
            const long shift = order[j];
            vec by_g = v_set(0);
            for (long v = 0; v < streams; v++) by_g += by_variance[v] * variance[v * c + j];
            by_g *= at->jacobian[i * c + j];
            for (long v = 0; v < streams; v++) by_g += by_mean[v] * offset[v * c + j];
            by_g *= pair_scales[i * c + j];
            around[shift] += by_g;
            around[-shift] += by_g;
        }
    }
    for (long m = 1; m < c; m++) by_sum[m] += by_sum[-m];
    PATH(cosine_series)(s, by_sum, 2 * c - 1, by_bin);
    for (long k = 0; k < bins; k++)
        by_bin[k] *= at->half[k] * at->reciprocal[k] * (0.5f * alpha - at->gain[k] * (at->half[k] + alpha));
    PATH(combine)(s->inverse, 1, c, c, bins, by_bin, out->through_jacobian);
}

/* Of Kalinli et al. (2010), equation 12, by ν and Ψ (dim), and through G as in their 18 and 20: GᵀΨ⁻¹ Σ γ (y − ν). */
INLINE void PATH(derivatives_body)(const Setting *s, long c, long streams, const vec *clean, const vec *origin,
                                   const vec *density, const vec *moment, int of_speech, Workspace *work) {
    const long dim = c * streams;
    const Linearisation *at = &work->at;
    const vec occupancy = moment[2 * dim];
    Derivatives *out = &work->derivatives;
    vec speech_variance[MAX_DIM];
    look_ahead(&work->ahead, 12);
    PATH(product)(at->squared, 0, clean + dim, c, streams, speech_variance);
    for (long d = 0; d < dim; d++) {
        const vec precision = density[dim + d], information = occupancy * precision;
        vec share = speech_variance[d] * precision, first, second;
        if (!of_speech) share = 1.0f - share;
        PATH(recentre)(moment, origin, density, dim, d, &first, &second);
        out->information[d] = information;
        out->by_mean[d] = first * precision;
        out->by_variance[d] = 0.5f * precision * (second * precision - occupancy);
        out->fisher[d] = 0.5f * information * share;
    }
    look_ahead(&work->ahead, 12);
    PATH(product)(at->jacobian, 1, out->by_mean, c, streams, out->pulled_mean);
    look_ahead(&work->ahead, 12);
    PATH(product)(at->squared, 1, out->by_variance, c, streams, out->pulled_variance);
    look_ahead(&work->ahead, 12);
    PATH(product)(at->squared, 1, out->fisher, c, streams, out->pulled_fisher);
    PATH(through_jacobian)(s, c, streams, clean, work);
}

KERNEL __attribute__((noinline)) void PATH(derivatives)(const Setting *s, const float *clean, const float *origins,
                                                        const float *moments, long p, int unmoved, int of_speech,
                                                        Workspace *work) {
    const vec *panel = (const vec *)clean + p * clean_width(s), *origin = (const vec *)origins + p * density_width(s);
    look_ahead(&work->ahead, 12);
    PATH(linearise)(s, panel, &work->at);
    look_ahead(&work->ahead, 12);
    if (!unmoved) PATH(distort)(s, panel, &work->at, work->density);
    WITH_SIZES(PATH(derivatives_body), panel, origin, unmoved ? origin : work->density,
               (const vec *)moments + p * density_width(s), of_speech, work);
}

/* The matrix (c, c) in braces in Kalinli et al. (2010), equations 18 and 20.
 * Adds the lower triangle of Gᵀ diag(information) G, and leaves (diag(information) G)ᵀ in work->scaled. */
INLINE void PATH(curvature_body)(const Setting *s, long c, long streams, long stream, Workspace *work, vec *packed) {
    const vec *jacobian = work->at.jacobian, *information = work->derivatives.information + stream * c;
    for (long j = 0; j < c; j++) {
        vec column[MAX_CEPS];
        look_ahead(&work->ahead, 6);
        for (long i = 0; i < c; i++) work->scaled[j * c + i] = column[i] = information[i] * jacobian[i * c + j];
        for (long k = 0; k <= j; k++) *packed++ += PATH(dot)(jacobian + k, c, column, c);
    }
}

KERNEL __attribute__((noinline)) void PATH(add_curvature)(const Setting *s, long stream, Workspace *work, vec *packed) {
    WITH_SIZES(PATH(curvature_body), stream, work, packed);
}

/* The sums over all Gaussians in Kalinli et al. (2010), equations 16, 18 and 19: the gradient by the channel (c), and
 * then a StreamLayout for each stream. P, GᵀP and GᵀPG are filled in for the first `with_curvature` streams. */
KERNEL void PATH(distortion_stats)(const Setting *s, const float *clean, const float *origins, const float *moments,
                                   long panels, int unmoved, int with_curvature, Workspace *work, double *out) {
    const long c = s->ceps;
    const Derivatives *derivatives = &work->derivatives;
    const StreamLayout at = stream_layout(c);
    const long size = c + s->streams * at.size;
    vec *sums = work->sums;
    work->ahead = (Lookahead){0};
    memset(sums, 0, size * sizeof(vec));
    for (long p = 0; p < panels; p++) {
        PATH(derivatives)(s, clean, origins, moments, p, unmoved, 0, work);
        for (long j = 0; j < c; j++) sums[j] += derivatives->pulled_mean[j] - derivatives->through_jacobian[j];
        vec *sum = sums + c;
        for (long stream = 0; stream < s->streams; stream++, sum += at.size) {
            const long d = stream * c;
            for (long j = 0; j < c; j++) {
                const vec diagonal = 1.0f - 2.0f * work->at.jacobian[j * c + j];
                sum[at.mean_gradient + j] += derivatives->by_mean[d + j] - derivatives->pulled_mean[d + j];
                if (!stream) sum[at.mean_gradient + j] += derivatives->through_jacobian[j];
                sum[at.variance_gradient + j] +=
                    derivatives->pulled_variance[d + j] + diagonal * derivatives->by_variance[d + j];
                sum[at.variance_fisher + j] += derivatives->pulled_fisher[d + j] + diagonal * derivatives->fisher[d + j];
            }
            if (stream >= with_curvature) continue;
            PATH(add_curvature)(s, stream, work, sum + at.gpg);
            for (long j = 0; j < c; j++) sum[at.p + j] += derivatives->information[d + j];
            for (long k = 0; k < c * c; k++) sum[at.gp + k] += work->scaled[k];
        }
    }
    for (long k = 0; k < size; k++) out[k] = v_sum(sums[k]);
}

/* The sums of Kalinli et al. (2010), equations 20 to 22. Adds to one row per Gaussian, as NatStats names it:
 * γ | by mean (dim) | by log variance (dim) | its Fisher row sums (dim) | GᵀPG per stream, packed */
KERNEL void PATH(model_stats)(const Setting *s, const float *clean, const float *origins, const float *moments,
                              const int *gaussians, long count, Workspace *work, double *totals) {
    const long c = s->ceps, dim = c * s->streams;
    const long size = model_stats_size(s);
    const Derivatives *derivatives = &work->derivatives;
    vec *stat = work->sums;
    for (long first = 0; first < count; first += LANES) {
        const vec *variance = (const vec *)(clean + first * clean_width(s)) + dim;
        stat[0] = ((const vec *)(moments + first * density_width(s)))[2 * dim];
        work->ahead = (Lookahead){.size = size};
        double *rows[LANES];
        for (long l = LANES - 1; l >= 0; l--) {
            rows[l] = first + l < count && stat[0][l] != 0 ? totals + gaussians[first + l] * size : NULL;
            if (rows[l]) work->ahead.rows[work->ahead.count++] = rows[l];
        }
        PATH(derivatives)(s, clean, origins, moments, first / LANES, 0, 1, work);
        for (long k = 1 + 3 * dim; k < size; k++) stat[k] = v_set(0);
        for (long stream = 0; stream < s->streams; stream++) {
            const long d = stream * c;
            for (long j = 0; j < c; j++) {
                stat[1 + d + j] = derivatives->pulled_mean[d + j];
                if (!stream && !s->by_class) stat[1 + j] -= derivatives->through_jacobian[j];
                stat[1 + dim + d + j] = variance[d + j] * derivatives->pulled_variance[d + j];
                stat[1 + 2 * dim + d + j] = variance[d + j] * derivatives->pulled_fisher[d + j];
            }
            PATH(add_curvature)(s, stream, work, stat + 1 + 3 * dim + stream * packed_size(c));
        }
        PATH(add_to_rows)(stat, size, rows);
    }
}
