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
    vec information[MAX_DIM];                     /* γ / noisy variance */
    vec by_mean[MAX_DIM], by_variance[MAX_DIM];   /* by the noisy mean and variance */
    vec fisher[MAX_DIM];                          /* ½ information × the speech's or noise's share of the variance */
    vec pulled_mean[MAX_DIM];                     /* Gᵀ by_mean */
    vec pulled_variance[MAX_DIM], pulled_fisher[MAX_DIM]; /* (G²)ᵀ by_variance and (G²)ᵀ fisher */
    vec through_jacobian[MAX_CEPS + 6];           /* by n − h − x0, as it moves G */
} Slopes;

/* A large model's totals are not in the cache. They are fetched a few lines at a time, behind the arithmetic. */
typedef struct {
    const double *rows[LANES], *next;
    long count, size, left; /* rows not begun; doubles in a row, and still to fetch from `next` */
} Lookahead;

static inline __attribute__((always_inline)) void look_ahead(Lookahead *ahead, long lines) {
    if (ahead->left <= 0) {
        if (!ahead->count) return;
        ahead->next = ahead->rows[--ahead->count], ahead->left = ahead->size;
    }
    for (long k = 0; k < lines; k++) __builtin_prefetch((const void *)((uintptr_t)ahead->next + 64 * k), 1, 2);
    ahead->next += 8 * lines, ahead->left -= 8 * lines;
}

typedef struct {
    Lookahead ahead;
    Linearisation at;
    Slopes slopes;
    vec density[2 * MAX_DIM + 1];
    vec scaled[MAX_CEPS * MAX_CEPS];
    vec sums[MAX_MODEL_STATS + (MAX_CEPS + 2) * MAX_DIM]; /* room for the distortion statistics too */
} Workspace;

static long round_up(long count) { return (count + LANES - 1) / LANES * LANES; }
static long clean_width(const Setting *s) { return round_up(2 * s->ceps * s->streams + 1 + s->ceps + s->bins); }
static long density_width(const Setting *s) { return round_up(2 * s->ceps * s->streams + 1); }
static long packed_size(int ceps) { return ceps * (ceps + 1) / 2; }
static long model_stats_size(const Setting *s) { return 1 + s->streams * (3 * s->ceps + packed_size(s->ceps)); }
static long distortion_stats_size(const Setting *s) {
    return s->ceps + s->streams * (4 * s->ceps + s->ceps * s->ceps + packed_size(s->ceps));
}

/* Calls `body` with the usual numbers of cepstra and streams as constants, so that its inner loops unroll. */
#define WITH_SIZES(body, ...) \
    (s->ceps == 13 && s->streams == 3 ? body(s, 13, 3, __VA_ARGS__) : body(s, s->ceps, s->streams, __VA_ARGS__))
#endif

/* A matrix m[i down + j across] times `width` vectors of c elements, for `height` values of i.
 * Twelve sums share their loads, and keep two FMA units busy. */
INLINE void PATH(product_block)(const vec *m, long down, long across, const vec *in, long c, long height, long width,
                                vec *out) {
    vec sum[4][3];
    for (long i = 0; i < height; i++)
        for (long v = 0; v < width; v++) sum[i][v] = m[i * down] * in[v * c];
#pragma GCC unroll 1
    for (long j = 1; j < c; j++)
        for (long i = 0; i < height; i++)
            for (long v = 0; v < width; v++) sum[i][v] += m[i * down + j * across] * in[v * c + j];
    for (long i = 0; i < height; i++)
        for (long v = 0; v < width; v++) out[v * c + i] = sum[i][v];
}

INLINE void PATH(product_rows)(const vec *m, long down, long across, const vec *in, long c, long width, vec *out) {
    long i = 0;
    for (; c - i >= 4 && (c - i) % 3; i += 4) PATH(product_block)(m + i * down, down, across, in, c, 4, width, out + i);
    for (; c - i >= 3; i += 3) PATH(product_block)(m + i * down, down, across, in, c, 3, width, out + i);
    if (c - i == 2) PATH(product_block)(m + i * down, down, across, in, c, 2, width, out + i);
    if (c - i == 1) PATH(product_block)(m + i * down, down, across, in, c, 1, width, out + i);
}

/* A c × c matrix, or its transpose, times the vector of each of `count` streams. */
INLINE void PATH(product)(const vec *m, int transposed, const vec *in, long c, long count, vec *out) {
    const long down = transposed ? 1 : c, across = transposed ? c : 1;
    for (; count >= 3; count -= 3, in += 3 * c, out += 3 * c) PATH(product_rows)(m, down, across, in, c, 3, out);
    if (count == 2) PATH(product_rows)(m, down, across, in, c, 2, out);
    if (count == 1) PATH(product_rows)(m, down, across, in, c, 1, out);
}

/* out[i] = Σ_j m[i down + j across] in[j] for numbers m that all lanes share. `out` has room for six more rows. */
INLINE void PATH(combine)(const float *m, long down, long across, long rows, long columns, const vec *in, vec *out) {
    for (long first = 0; first < rows; first += 7) {
        vec sum[7];
        const float *row[7];
        for (long i = 0; i < 7; i++) sum[i] = v_set(0), row[i] = m + (first + i < rows ? first + i : first) * down;
#pragma GCC unroll 1
        for (long j = 0; j < columns; j++)
            for (long i = 0; i < 7; i++) sum[i] += row[i][j * across] * in[j];
        for (long i = 0; i < 7; i++) out[first + i] = sum[i];
    }
}

/* out[m] = Σ_k values[k] cos(π m (k + ½) / bins); the cosines are even or odd about the middle bin. */
INLINE void PATH(cosine_sums)(const Setting *s, const vec *values, long count, vec *out) {
    const long bins = s->bins, pairs = (bins + 1) / 2;
    vec folded[MAX_BINS / 2], sums[MAX_CEPS + 6];
    for (long odd = 0; odd < 2; odd++) {
        for (long k = 0; k < pairs; k++)
            folded[k] = odd ? values[k] - values[bins - 1 - k] : values[k] + values[bins - 1 - k];
        if (bins % 2 && !odd) folded[pairs - 1] = values[pairs - 1];
        PATH(combine)(s->cosines + odd * bins, 2 * bins, 1, (count + 1 - odd) / 2, pairs, folded, sums);
        for (long m = odd; m < count; m += 2) out[m] = sums[m / 2];
    }
}

/* Its transpose: out[k] = Σ_m values[m] cos(π m (k + ½) / bins). */
INLINE void PATH(cosine_series)(const Setting *s, const vec *values, long count, vec *out) {
    const long bins = s->bins, pairs = (bins + 1) / 2;
    vec terms[MAX_CEPS], sums[2][MAX_BINS / 2 + 6];
    for (long odd = 0; odd < 2; odd++) {
        for (long m = odd; m < count; m += 2) terms[m / 2] = values[m];
        PATH(combine)(s->cosines + odd * bins, 1, 2 * bins, pairs, (count + 1 - odd) / 2, terms, sums[odd]);
    }
    for (long k = 0; k < pairs; k++) out[bins - 1 - k] = sums[0][k] - sums[1][k], out[k] = sums[0][k] + sums[1][k];
}

INLINE void PATH(linearise_body)(const Setting *s, long c, long streams, const vec *clean, Linearisation *at) {
    const vec *point = clean + 2 * c * streams + 1, *model_factor = point + c;
    const long bins = s->bins;
    const float alpha = s->alpha, *pair_scales = s->pair_scales;
    const int *order = s->order;
    vec log_total[MAX_BINS], sums[3 * MAX_CEPS];
    for (long k = 0; k < bins; k++) {
        /* The limits keep squares of w and of 1 − w clear of overflow and of denormal numbers. */
        const vec half = v_max(v_min(model_factor[k] * s->noise_factor[k], v_set(1e7f)), v_set(1e-7f));
        const vec total = 1.0f + half * (half + 2 * alpha), reciprocal = 1.0f / total;
        at->half[k] = half;
        at->reciprocal[k] = reciprocal;
        at->gain[k] = (1.0f + alpha * half) * reciprocal;
        log_total[k] = total;
    }
    for (long k = 0; k < bins; k++) log_total[k] = v_log(log_total[k]); /* a short loop overlaps more of itself */
    PATH(cosine_sums)(s, log_total, c, sums);
    for (long i = 0; i < c; i++) at->noisy_point[i] = point[i] + s->channel[i] + s->scales[i] * sums[order[i]];
    vec *signed_sums = sums + c;
    PATH(cosine_sums)(s, at->gain, 2 * c - 1, signed_sums);
    for (long m = 1; m < c; m++) signed_sums[-m] = signed_sums[m];
    long shift[MAX_CEPS];
    for (long j = 0; j < c; j++) shift[j] = order[j];
    for (long i = 0; i < c; i++) {
        const vec *around = signed_sums + shift[i];
        for (long j = 0; j < c; j++) {
            const vec g = pair_scales[i * c + j] * (around[shift[j]] + around[-shift[j]]) + 1e-15f;
            at->jacobian[i * c + j] = g;
            at->squared[i * c + j] = g * g;
        }
    }
}

KERNEL __attribute__((noinline)) void PATH(linearise)(const Setting *s, const vec *clean, Linearisation *at) {
    WITH_SIZES(PATH(linearise_body), clean, at);
}

/* What G multiplies in the means: x − x0 for the statics, and Δx − Δn for the others. */
INLINE void PATH(mean_offsets)(const Setting *s, long c, long dim, const vec *clean, vec *offset) {
    for (long d = 0; d < c; d++) offset[d] = clean[d] - clean[2 * dim + 1 + d];
    for (long d = c; d < dim; d++) offset[d] = clean[d] - s->noise_mean[d];
}

INLINE void PATH(distort_body)(const Setting *s, long c, long streams, const vec *clean, const Linearisation *at,
                               vec *density) {
    const long dim = c * streams;
    vec in[MAX_DIM], *precision = density + dim;
    PATH(mean_offsets)(s, c, dim, clean, in);
    if (s->by_class) {
        PATH(product)(at->jacobian, 0, in, c, streams, density);
        for (long d = 0; d < c; d++) density[d] += at->noisy_point[d];
    } else {
        PATH(product)(at->jacobian, 0, in + c, c, streams - 1, density + c);
        for (long d = 0; d < c; d++) density[d] = at->noisy_point[d];
    }
    for (long d = c; d < dim; d++) density[d] += s->noise_mean[d];
    for (long d = 0; d < dim; d++) in[d] = clean[dim + d] + s->noise_variance[d];
    PATH(product)(at->squared, 0, in, c, streams, precision); /* off the diagonal F² = G² */
    vec log_precision = v_set(0);
    for (long i = 0; i < c; i++) {
        const vec diagonal = 1.0f - 2.0f * at->jacobian[i * c + i];
        vec product = v_set(1);
        for (long stream = 0, d = i; stream < streams; stream++, d += c)
            product *= precision[d] = 1.0f / v_max(precision[d] + s->noise_variance[d] * diagonal, v_set(1e-8f));
        in[i] = product;
    }
    for (long i = 0; i < c; i++) log_precision += v_log(in[i]);
    density[2 * dim] = clean[2 * dim] + 0.5f * (log_precision - 1.83787707f * dim);
}

KERNEL __attribute__((noinline)) void PATH(distort)(const Setting *s, const vec *clean, const Linearisation *at,
                                                    vec *density) {
    WITH_SIZES(PATH(distort_body), clean, at, density);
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
INLINE void PATH(through_jacobian)(const Setting *s, long c, long streams, const vec *clean, Workspace *work) {
    const Linearisation *at = &work->at;
    Slopes *out = &work->slopes;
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
            vec slope = v_set(0);
            for (long v = 0; v < streams; v++) slope += by_variance[v] * variance[v * c + j];
            slope *= at->jacobian[i * c + j];
            for (long v = 0; v < streams; v++) slope += by_mean[v] * offset[v * c + j];
            slope *= pair_scales[i * c + j];
            around[shift] += slope;
            around[-shift] += slope;
        }
    }
    for (long m = 1; m < c; m++) by_sum[m] += by_sum[-m];
    PATH(cosine_series)(s, by_sum, 2 * c - 1, by_bin);
    for (long k = 0; k < bins; k++)
        by_bin[k] *= at->half[k] * at->reciprocal[k] * (0.5f * alpha - at->gain[k] * (at->half[k] + alpha));
    PATH(combine)(s->inverse, 1, c, c, bins, by_bin, out->through_jacobian);
}

INLINE void PATH(slopes_body)(const Setting *s, long c, long streams, const vec *clean, const vec *origin,
                              const vec *density, const vec *moment, int of_speech, Workspace *work) {
    const long dim = c * streams;
    const Linearisation *at = &work->at;
    const vec occupancy = moment[2 * dim];
    Slopes *out = &work->slopes;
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

KERNEL __attribute__((noinline)) void PATH(slopes)(const Setting *s, const float *clean, const float *origins,
                                                   const float *moments, long p, int unmoved, int of_speech,
                                                   Workspace *work) {
    const vec *panel = (const vec *)clean + p * clean_width(s), *origin = (const vec *)origins + p * density_width(s);
    look_ahead(&work->ahead, 12);
    PATH(linearise)(s, panel, &work->at);
    look_ahead(&work->ahead, 12);
    if (!unmoved) PATH(distort)(s, panel, &work->at, work->density);
    WITH_SIZES(PATH(slopes_body), panel, origin, unmoved ? origin : work->density,
               (const vec *)moments + p * density_width(s), of_speech, work);
}

INLINE vec PATH(dot)(const vec *a, long stride, const vec *b, long c) {
    vec even = a[0] * b[0], odd = v_set(0);
    for (long j = 1; j + 1 < c; j += 2) odd += a[j * stride] * b[j], even += a[(j + 1) * stride] * b[j + 1];
    return c % 2 ? even + odd : even + odd + a[(c - 1) * stride] * b[c - 1];
}

/* Adds the lower triangle of Gᵀ diag(information) G, and leaves (diag(information) G)ᵀ in work->scaled. */
INLINE void PATH(curvature_body)(const Setting *s, long c, long streams, long stream, Workspace *work, vec *packed) {
    const vec *jacobian = work->at.jacobian, *information = work->slopes.information + stream * c;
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

/* Sums over all Gaussians, with P = diag(γ / noisy variance). The last three only for the first `curved` streams.
 * by channel (c) | per stream: by noise mean (c) | by noise variance (c) | its Fisher row sums (c) | P (c) | GᵀP | GᵀPG */
KERNEL void PATH(distortion_stats)(const Setting *s, const float *clean, const float *origins, const float *moments,
                                   long panels, int unmoved, int curved, Workspace *work, double *out) {
    const long c = s->ceps;
    const Slopes *slopes = &work->slopes;
    const long size = distortion_stats_size(s);
    vec *sums = work->sums;
    work->ahead = (Lookahead){0};
    memset(sums, 0, size * sizeof(vec));
    for (long p = 0; p < panels; p++) {
        PATH(slopes)(s, clean, origins, moments, p, unmoved, 0, work);
        for (long j = 0; j < c; j++) sums[j] += slopes->pulled_mean[j] - slopes->through_jacobian[j];
        vec *sum = sums + c;
        for (long stream = 0; stream < s->streams; stream++, sum += 4 * c + c * c + packed_size(c)) {
            const long d = stream * c;
            for (long j = 0; j < c; j++) {
                const vec diagonal = 1.0f - 2.0f * work->at.jacobian[j * c + j];
                sum[j] += slopes->by_mean[d + j] - slopes->pulled_mean[d + j];
                if (!stream) sum[j] += slopes->through_jacobian[j];
                sum[c + j] += slopes->pulled_variance[d + j] + diagonal * slopes->by_variance[d + j];
                sum[2 * c + j] += slopes->pulled_fisher[d + j] + diagonal * slopes->fisher[d + j];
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
        stat[0] = ((const vec *)(moments + first * density_width(s)))[2 * dim];
        work->ahead = (Lookahead){.size = size};
        double *rows[LANES];
        for (long l = LANES - 1; l >= 0; l--) {
            rows[l] = first + l < count && stat[0][l] != 0 ? totals + gaussians[first + l] * size : NULL;
            if (rows[l]) work->ahead.rows[work->ahead.count++] = rows[l];
        }
        PATH(slopes)(s, clean, origins, moments, first / LANES, 0, 1, work);
        for (long k = 1 + 3 * dim; k < width; k++) stat[k] = v_set(0);
        for (long stream = 0; stream < s->streams; stream++) {
            const long d = stream * c;
            for (long j = 0; j < c; j++) {
                stat[1 + d + j] = slopes->pulled_mean[d + j];
                if (!stream && !s->by_class) stat[1 + j] -= slopes->through_jacobian[j];
                stat[1 + dim + d + j] = variance[d + j] * slopes->pulled_variance[d + j];
                stat[1 + 2 * dim + d + j] = variance[d + j] * slopes->pulled_fisher[d + j];
            }
            PATH(add_curvature)(s, stream, work, stat + 1 + 3 * dim + stream * packed_size(c));
        }
        PATH(add_to_rows)(stat, size, rows);
    }
}
