/* VTS and JUD compensation of diagonal Gaussians.
 * docs/methods.md has the equations, and gmm_kernels.h the density and moments panels.
 *
 * clean panel: mean (dim) | variance (dim) | log weight | expansion point x0 (ceps) | exp(−C⁺x0 / 2) (bins)
 * Under VTS x0 is the static mean; under JUD it is the mean of the Gaussian's class. */
#include "panels.h"
#include "products.h"
#include "vts_types.h"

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

/* Li et al. (2008), equations 11 and 16, at x0: the noisy point (c), and G = C diag(w) C⁺ (c, c).
 * At α = 0 they are Kalinli et al. (2010), equations 1 and 3. */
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

/* Kalinli et al. (2010), equations 6 to 9, and Li et al. (2008), equations 18 to 23: the noisy mean (dim),
 * ν = y(x0) + G (μ − x0) and ν_Δ = G μ_Δ + F μ_Δn, and the precision (dim), 1 / diag(G Σ Gᵀ + F Σ_n Fᵀ). */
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
        vec *density = (vec *)densities + p * density_width(s);
        const int ahead = panels > CACHED_PANELS && p + 1 < panels;
        for (long k = 0; ahead && k < density_width(s); k += 2) __builtin_prefetch(density + k, 1);
        if (!p || !shared || !shared[p]) PATH(linearise)(s, panel, &work->at);
        for (long k = 0; ahead && k < clean_width(s); k += 2) __builtin_prefetch(panel + clean_width(s) + k, 0, 2);
        PATH(distort)(s, panel, &work->at, density);
    }
}
