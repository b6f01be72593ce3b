/* VTS and JUD compensation of diagonal Gaussians, and the derivatives of the auxiliary function.
 * docs/methods.md has the equations, and gmm_kernels.h the density and moments panels.
 *
 * clean panel: mean (dim) | variance (dim) | log weight | expansion point x0 (ceps) | exp(−C⁺x0 / 2) (bins)
 * Under VTS x0 is the static mean; under JUD it is the mean of the Gaussian's class. */
#include "panels.h"

#ifndef VTS_TYPES
#define VTS_TYPES
#define MAX_CEPS 48
#define MAX_BINS 256
#define MAX_STREAMS 4
#define MAX_DIM (MAX_CEPS * MAX_STREAMS)
#define MAX_MODEL_STATS ((3 * MAX_CEPS + MAX_CEPS * (MAX_CEPS + 1) / 2) * MAX_STREAMS + LANES)

typedef struct {
    int ceps, streams, bins;
    int by_class;             /* JUD */
    const int *order;         /* (ceps) the DCT row of each cepstrum */
    const float *cosines;     /* (2 ceps − 1, bins) cos(π m (k + ½) / bins) */
    const float *scales;      /* (ceps) of the rows of C */
    const float *pair_scales; /* (ceps, ceps) G[i][j] over the two cosine sums that make it */
    const float *inverse;     /* (bins, ceps) C⁺ */
    float alpha;
    /* The utterance: */
    float noise_mean[MAX_DIM], noise_variance[MAX_DIM], channel[MAX_CEPS];
    float noise_factor[MAX_BINS]; /* exp(C⁺(n − h) / 2) */
} Setting;

typedef struct { /* what depends on the expansion point alone */
    vec half[MAX_BINS], reciprocal[MAX_BINS], gain[MAX_BINS]; /* e^(u/2), 1 / (1 + e^u + 2α e^(u/2)), w */
    vec noisy_point[MAX_CEPS];
    vec jacobian[MAX_CEPS * MAX_CEPS], squared[MAX_CEPS * MAX_CEPS];
} Linearisation;

typedef struct { /* derivatives of one panel's auxiliary function */
    vec occupancy;
    vec information[MAX_DIM];                     /* γ / noisy variance */
    vec by_mean[MAX_DIM], by_variance[MAX_DIM];   /* by the noisy mean and variance */
    vec speech_share[MAX_DIM];                    /* of the noisy variance */
    vec pulled_mean[MAX_DIM], pulled_variance[MAX_DIM]; /* Gᵀ by_mean and (G²)ᵀ by_variance */
    vec through_jacobian[MAX_CEPS];               /* by n − h − x0, as it moves G */
} Slopes;

typedef struct {
    Linearisation at;
    Slopes slopes;
    vec density[2 * MAX_DIM + 1];
    vec scaled[MAX_CEPS * MAX_CEPS];
    vec sums[MAX_MODEL_STATS + (MAX_CEPS + 2) * MAX_DIM]; /* room for the distortion statistics too */
    float rows[LANES * MAX_MODEL_STATS];
} Workspace;

static long round_up(long count) { return (count + LANES - 1) / LANES * LANES; }
static long clean_width(const Setting *s) { return round_up(2 * s->ceps * s->streams + 1 + s->ceps + s->bins); }
static long density_width(const Setting *s) { return round_up(2 * s->ceps * s->streams + 1); }
static long packed_size(int ceps) { return ceps * (ceps + 1) / 2; }
static long model_stats_size(const Setting *s) { return 1 + s->streams * (3 * s->ceps + packed_size(s->ceps)); }
static long distortion_stats_size(const Setting *s) {
    return s->ceps + s->streams * (4 * s->ceps + s->ceps * s->ceps + packed_size(s->ceps));
}

/* Calls `body` with the usual number of cepstra as a constant, so that its inner loops unroll. */
#define WITH_CEPS(body, ...) (s->ceps == 13 ? body(s, 13, __VA_ARGS__) : body(s, s->ceps, __VA_ARGS__))
#endif

INLINE vec PATH(dot)(const vec *a, long stride, const vec *b, long c) {
    vec even = a[0] * b[0], odd = v_set(0);
    for (long j = 1; j + 1 < c; j += 2) odd += a[j * stride] * b[j], even += a[(j + 1) * stride] * b[j + 1];
    return c % 2 ? even + odd : even + odd + a[(c - 1) * stride] * b[c - 1];
}

/* out[m] = Σ_k values[k] cos(π m (k + ½) / bins); the cosines are even or odd about the middle bin. */
INLINE void PATH(cosine_sums)(const Setting *s, const vec *values, long count, vec *out) {
    const long bins = s->bins, pairs = (bins + 1) / 2;
    vec even[MAX_BINS / 2], odd[MAX_BINS / 2];
    for (long k = 0; k < pairs; k++) even[k] = values[k] + values[bins - 1 - k], odd[k] = values[k] - values[bins - 1 - k];
    if (bins % 2) even[pairs - 1] = values[pairs - 1];
    for (long m = 0; m < count; m += 4) {
        vec sum[4] = {v_set(0), v_set(0), v_set(0), v_set(0)};
        const float *row[4];
        for (long r = 0; r < 4; r++) row[r] = s->cosines + (m + r < count ? m + r : m) * bins;
        for (long k = 0; k < pairs; k++)
            for (long r = 0; r < 4; r++) sum[r] += row[r][k] * (r % 2 ? odd[k] : even[k]);
        for (long r = 0; r < 4; r++) out[m + r] = sum[r]; /* `out` has room for three more */
    }
}

INLINE void PATH(linearise_body)(const Setting *s, long c, const vec *clean, Linearisation *at) {
    const vec *point = clean + 2 * c * s->streams + 1, *model_factor = point + c;
    vec log_total[MAX_BINS], sums[4 * MAX_CEPS + 4];
    for (long k = 0; k < s->bins; k++) {
        /* The limits keep squares of w and of 1 − w clear of overflow and of denormal numbers. */
        const vec half = v_max(v_min(model_factor[k] * s->noise_factor[k], v_set(1e7f)), v_set(1e-7f));
        const vec total = 1.0f + half * (half + 2 * s->alpha);
        at->half[k] = half;
        at->reciprocal[k] = 1.0f / total;
        at->gain[k] = (1.0f + s->alpha * half) * at->reciprocal[k];
        log_total[k] = v_log(total);
    }
    PATH(cosine_sums)(s, log_total, c, sums);
    for (long i = 0; i < c; i++) at->noisy_point[i] = point[i] + s->channel[i] + s->scales[i] * sums[s->order[i]];
    vec *signed_sums = sums + c;
    PATH(cosine_sums)(s, at->gain, 2 * c - 1, signed_sums);
    for (long m = 1; m < c; m++) signed_sums[-m] = signed_sums[m];
    for (long i = 0; i < c; i++) {
        const vec *around = signed_sums + s->order[i];
        for (long j = 0; j < c; j++) {
            const vec g = s->pair_scales[i * c + j] * (around[s->order[j]] + around[-s->order[j]]) + 1e-15f;
            at->jacobian[i * c + j] = g;
            at->squared[i * c + j] = g * g;
        }
    }
}

KERNEL __attribute__((noinline)) void PATH(linearise)(const Setting *s, const vec *clean, Linearisation *at) {
    WITH_CEPS(PATH(linearise_body), clean, at);
}

/* What G multiplies in a stream's mean: x − x0 for the statics, and Δx − Δn for the others. */
INLINE void PATH(mean_offsets)(const Setting *s, long c, const vec *clean, long stream, vec *offset) {
    const vec *point = clean + 2 * c * s->streams + 1;
    for (long j = 0; j < c; j++) offset[j] = clean[stream * c + j] - (stream ? v_set(s->noise_mean[stream * c + j]) : point[j]);
}

INLINE void PATH(distort_body)(const Setting *s, long c, const vec *clean, const Linearisation *at, vec *density) {
    const long dim = c * s->streams;
    vec in[MAX_CEPS];
    for (long stream = 0; stream < s->streams; stream++) {
        const long d = stream * c;
        if (stream || s->by_class) {
            PATH(mean_offsets)(s, c, clean, stream, in);
            for (long i = 0; i < c; i++)
                density[d + i] = PATH(dot)(at->jacobian + i * c, 1, in, c) +
                                 (stream ? v_set(s->noise_mean[d + i]) : at->noisy_point[i]);
        } else
            for (long i = 0; i < c; i++) density[i] = at->noisy_point[i];
        for (long j = 0; j < c; j++) in[j] = clean[dim + d + j] + s->noise_variance[d + j];
        for (long i = 0; i < c; i++) { /* off the diagonal F² = G² */
            const vec variance = PATH(dot)(at->squared + i * c, 1, in, c) +
                                 s->noise_variance[d + i] * (1.0f - 2.0f * at->jacobian[i * c + i]);
            density[dim + d + i] = 1.0f / v_max(variance, v_set(1e-8f));
        }
    }
    vec log_precision = v_set(0);
    for (long i = 0; i < c; i++) {
        vec product = density[dim + i];
        for (long stream = 1; stream < s->streams; stream++) product *= density[dim + stream * c + i];
        log_precision += v_log(product);
    }
    density[2 * dim] = clean[2 * dim] + 0.5f * (log_precision - 1.83787707f * dim);
}

KERNEL __attribute__((noinline)) void PATH(distort)(const Setting *s, const vec *clean, const Linearisation *at,
                                                    vec *density) {
    WITH_CEPS(PATH(distort_body), clean, at, density);
}

/* Where `shared` is set for a panel, its lanes have the expansion points of the panel before it. */
KERNEL void PATH(compensate)(const Setting *s, const float *clean, long panels, const unsigned char *shared,
                             Workspace *work, float *densities) {
    for (long p = 0; p < panels; p++) {
        const vec *panel = (const vec *)clean + p * clean_width(s);
        if (!p || !shared || !shared[p]) PATH(linearise)(s, panel, &work->at);
        PATH(distort)(s, panel, &work->at, (vec *)densities + p * density_width(s));
    }
}

/* Moments in dimension d about the mean of `density`; they were gathered about the mean of `origin`. */
INLINE void PATH(recentre)(const vec *moment, const vec *origin, const vec *density, long dim, long d, vec *first,
                           vec *second) {
    const vec shift = density[d] - origin[d];
    *first = moment[d] - moment[2 * dim] * shift;
    *second = moment[dim + d] - shift * (moment[d] + *first);
}

/* With `unmoved`, the distortion is the one that gave `origins`, which saves compensating again. */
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

/* Back through G = C diag(w) C⁺ and w(u) to n − h − x0. */
INLINE void PATH(through_jacobian)(const Setting *s, long c, const vec *clean, const Linearisation *at, Slopes *out) {
    const long dim = c * s->streams;
    vec offset[MAX_DIM], variance[MAX_DIM], sums[3 * MAX_CEPS], by_bin[MAX_BINS];
    vec *by_sum = sums + c;
    for (long stream = 0; stream < s->streams; stream++) PATH(mean_offsets)(s, c, clean, stream, offset + stream * c);
    for (long d = 0; d < dim; d++) variance[d] = 2.0f * (clean[dim + d] + s->noise_variance[d]);
    for (long m = 0; m < 3 * c; m++) sums[m] = v_set(0);
    for (long i = 0; i < c; i++)
        for (long j = 0; j < c; j++) {
            vec linear = v_set(0), quadratic = v_set(0);
            for (long d = 0; d < dim; d += c) {
                linear += out->by_mean[d + i] * offset[d + j];
                quadratic += out->by_variance[d + i] * variance[d + j];
                if (i == j) linear -= 2 * s->noise_variance[d + i] * out->by_variance[d + i];
            }
            const vec slope = s->pair_scales[i * c + j] * (linear + quadratic * at->jacobian[i * c + j]);
            by_sum[s->order[i] + s->order[j]] += slope;
            by_sum[s->order[i] - s->order[j]] += slope;
        }
    for (long m = 1; m < c; m++) by_sum[m] += by_sum[-m];
    for (long k = 0; k < s->bins; k++) {
        vec by_gain = v_set(0);
        for (long m = 0; m < 2 * c - 1; m++) by_gain += s->cosines[m * s->bins + k] * by_sum[m];
        const vec half = at->half[k];
        by_bin[k] = by_gain * half * at->reciprocal[k] * (0.5f * s->alpha - at->gain[k] * (half + s->alpha));
    }
    for (long j = 0; j < c; j++) {
        vec sum = v_set(0);
        for (long k = 0; k < s->bins; k++) sum += s->inverse[k * c + j] * by_bin[k];
        out->through_jacobian[j] = sum;
    }
}

INLINE void PATH(slopes_body)(const Setting *s, long c, const vec *clean, const vec *origin, const vec *moment,
                              Workspace *work) {
    const long dim = c * s->streams;
    const Linearisation *at = &work->at;
    Slopes *out = &work->slopes;
    out->occupancy = moment[2 * dim];
    for (long d = 0; d < dim; d++) {
        const vec precision = work->density[dim + d];
        vec first, second;
        PATH(recentre)(moment, origin, work->density, dim, d, &first, &second);
        out->information[d] = out->occupancy * precision;
        out->by_mean[d] = first * precision;
        out->by_variance[d] = 0.5f * precision * (second * precision - out->occupancy);
    }
    for (long d = 0; d < dim; d += c)
        for (long i = 0; i < c; i++) {
            out->speech_share[d + i] = PATH(dot)(at->squared + i * c, 1, clean + dim + d, c) * work->density[dim + d + i];
            out->pulled_mean[d + i] = PATH(dot)(at->jacobian + i, c, out->by_mean + d, c);
            out->pulled_variance[d + i] = PATH(dot)(at->squared + i, c, out->by_variance + d, c);
        }
}

KERNEL __attribute__((noinline)) void PATH(slopes)(const Setting *s, const float *clean, const float *origins,
                                                   const float *moments, long p, Workspace *work) {
    const vec *panel = (const vec *)clean + p * clean_width(s);
    PATH(compensate)(s, (const float *)panel, 1, NULL, work, (float *)work->density);
    WITH_CEPS(PATH(slopes_body), panel, (const vec *)origins + p * density_width(s),
              (const vec *)moments + p * density_width(s), work);
    WITH_CEPS(PATH(through_jacobian), panel, &work->at, &work->slopes);
}

/* Adds the lower triangle of Gᵀ diag(information) G, and leaves (diag(information) G)ᵀ in work->scaled. */
INLINE void PATH(curvature_body)(const Setting *s, long c, long stream, Workspace *work, vec *packed) {
    const vec *jacobian = work->at.jacobian, *information = work->slopes.information + stream * c;
    for (long j = 0; j < c; j++) {
        vec column[MAX_CEPS];
        for (long i = 0; i < c; i++) work->scaled[j * c + i] = column[i] = information[i] * jacobian[i * c + j];
        for (long k = 0; k <= j; k++) *packed++ += PATH(dot)(jacobian + k, c, column, c);
    }
}

KERNEL __attribute__((noinline)) void PATH(add_curvature)(const Setting *s, long stream, Workspace *work, vec *packed) {
    WITH_CEPS(PATH(curvature_body), stream, work, packed);
}

/* Sums over all Gaussians, with P = diag(γ / noisy variance). The last three only for the first `curved` streams.
 * by channel (c) | per stream: by noise mean (c) | by noise variance (c) | its Fisher row sums (c) | P (c) | GᵀP | GᵀPG */
KERNEL void PATH(distortion_stats)(const Setting *s, const float *clean, const float *origins, const float *moments,
                                   long panels, int curved, Workspace *work, double *out) {
    const long c = s->ceps;
    const Slopes *slopes = &work->slopes;
    const long size = distortion_stats_size(s);
    vec *sums = work->sums;
    memset(sums, 0, size * sizeof(vec));
    for (long p = 0; p < panels; p++) {
        PATH(slopes)(s, clean, origins, moments, p, work);
        for (long j = 0; j < c; j++) sums[j] += slopes->pulled_mean[j] - slopes->through_jacobian[j];
        vec *sum = sums + c;
        for (long stream = 0; stream < s->streams; stream++, sum += 4 * c + c * c + packed_size(c)) {
            const long d = stream * c;
            vec fisher[MAX_CEPS];
            for (long i = 0; i < c; i++) fisher[i] = 0.5f * slopes->information[d + i] * (1.0f - slopes->speech_share[d + i]);
            for (long j = 0; j < c; j++) {
                const vec diagonal = 1.0f - 2.0f * work->at.jacobian[j * c + j];
                sum[j] += slopes->by_mean[d + j] - slopes->pulled_mean[d + j];
                if (!stream) sum[j] += slopes->through_jacobian[j];
                sum[c + j] += slopes->pulled_variance[d + j] + diagonal * slopes->by_variance[d + j];
                sum[2 * c + j] += PATH(dot)(work->at.squared + j, c, fisher, c) + diagonal * fisher[j];
            }
            if (stream >= curved) continue;
            PATH(add_curvature)(s, stream, work, sum + 4 * c + c * c);
            for (long j = 0; j < c; j++) sum[3 * c + j] += slopes->information[d + j];
            for (long k = 0; k < c * c; k++) sum[4 * c + k] += work->scaled[k];
        }
    }
    for (long k = 0; k < size; k++) out[k] = v_sum(sums[k]);
}

/* Adds to one row per Gaussian:
 * γ | by mean (dim) | by log variance (dim) | its Fisher row sums (dim) | GᵀPG per stream, packed */
KERNEL void PATH(model_stats)(const Setting *s, const float *clean, const float *origins, const float *moments,
                              const int *gaussians, long count, Workspace *work, double *totals) {
    const long c = s->ceps, dim = c * s->streams;
    const long size = model_stats_size(s), width = round_up(size);
    const Slopes *slopes = &work->slopes;
    vec *stat = work->sums;
    for (long first = 0; first < count; first += LANES) {
        const vec *variance = (const vec *)(clean + first * clean_width(s)) + dim;
        PATH(slopes)(s, clean, origins, moments, first / LANES, work);
        stat[0] = slopes->occupancy;
        for (long k = 1 + 3 * dim; k < width; k++) stat[k] = v_set(0);
        for (long stream = 0; stream < s->streams; stream++) {
            const long d = stream * c;
            vec fisher[MAX_CEPS];
            for (long i = 0; i < c; i++) fisher[i] = 0.5f * slopes->information[d + i] * slopes->speech_share[d + i];
            for (long j = 0; j < c; j++) {
                stat[1 + d + j] = slopes->pulled_mean[d + j];
                if (!stream && !s->by_class) stat[1 + j] -= slopes->through_jacobian[j];
                stat[1 + dim + d + j] = variance[d + j] * slopes->pulled_variance[d + j];
                stat[1 + 2 * dim + d + j] = variance[d + j] * PATH(dot)(work->at.squared + j, c, fisher, c);
            }
            /* A large model's totals are not in the cache: fetch a share of them behind each stream's arithmetic. */
            for (long l = stream; l < LANES && first + l < count; l += s->streams)
                if (slopes->occupancy[l] != 0)
                    for (long k = 0; k < size; k += 8) __builtin_prefetch(totals + gaussians[first + l] * size + k, 1, 2);
            PATH(add_curvature)(s, stream, work, stat + 1 + 3 * dim + stream * packed_size(c));
        }
        PATH(panel_to_rows)(stat, width, work->rows);
        for (long l = 0; l < LANES && first + l < count; l++) {
            const float *row = work->rows + l * width;
            double *total = totals + gaussians[first + l] * size;
            if (row[0] != 0)
                for (long k = 0; k < size; k++) total[k] += row[k];
        }
    }
}
