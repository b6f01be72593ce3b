/* Extended VTS (van Dalen and Gales, 2011) for diagonal Gaussians on spliced and projected features.
 * docs/methods.md has the equations, and gmm_kernels.h the density and moments panels.
 *
 * clean panel: mean (dim) | variance (dim) | log weight | class | exp(−C⁺m / 2) of its window's frames (size)
 * The Gaussians of a class share matrices, whose rows are padded to whole vectors. */
#include "panels.h"
#include "products.h"

#ifndef EXTENDED_TYPES
#define EXTENDED_TYPES
typedef struct {
    long dim, size, width; /* size: frames × bins; width: of a clean panel */
    float alpha;
    const float *by_bin;       /* (dim, size) A C */
    const float *noise_factor; /* (size) exp(C⁺(n − h) / 2) */
    const float *shift;        /* (dim) what the channel adds */
    const float *squares;      /* (classes, dim, padded) (H²)ᵀ */
    const float *rest;         /* (classes, padded) the variance that is not the Gaussian's own */
} Extension;

static long whole_vectors(long count) { return (count + LANES - 1) / LANES; }
#endif

/* out (vectors) = Σ_i in[i LANES] matrix[i], for one lane of a panel and a matrix (rows, vectors). */
INLINE void PATH(lane_product)(const float *in, const vec *matrix, long rows, long vectors, vec *out) {
    for (long first = 0; first < vectors; first += 5) {
        vec sum[5];
        long column[5];
        for (long v = 0; v < 5; v++) sum[v] = v_set(0), column[v] = first + v < vectors ? first + v : first;
#pragma GCC unroll 1
        for (long i = 0; i < rows; i++)
            for (long v = 0; v < 5; v++) sum[v] += in[i * LANES] * matrix[i * vectors + column[v]];
        for (long v = 0; v < 5 && first + v < vectors; v++) out[first + v] = sum[v];
    }
}

/* ν = μ + A h + A C log(1 + e^u + 2 α e^(u/2)), which is Li et al. (2008), equation 11, in each frame of the window,
 * and Ψ = H² D + the class's rest. */
KERNEL void PATH(compensate_windows)(const Extension *e, const float *clean, long panels, long density_width,
                                     float *densities) {
    const long dim = e->dim, vectors = whole_vectors(dim);
    vec log_total[e->size], added[dim + 6], rows[LANES][vectors];
    for (long p = 0; p < panels; p++) {
        const vec *panel = (const vec *)clean + p * e->width, *factor = panel + 2 * dim + 2;
        vec *density = (vec *)densities + p * density_width;
        for (long k = 0; k < e->size; k++) {
            const vec half = v_max(v_min(factor[k] * e->noise_factor[k], v_set(1e15f)), v_set(1e-7f));
            log_total[k] = 1.0f + half * (half + 2 * e->alpha);
        }
        for (long k = 0; k < e->size; k++) log_total[k] = v_log(log_total[k]);
        PATH(combine)(e->by_bin, e->size, 1, dim, e->size, log_total, added);
        for (long d = 0; d < dim; d++) density[d] = panel[d] + e->shift[d] + added[d];

        for (long l = 0; l < LANES; l++) {
            const long own = (long)panel[2 * dim + 1][l];
            PATH(lane_product)((const float *)(panel + dim) + l, (const vec *)e->squares + own * dim * vectors, dim,
                               vectors, rows[l]);
            for (long v = 0; v < vectors; v++) rows[l][v] += ((const vec *)e->rest)[own * vectors + v];
        }
        vec log_precision = v_set(0);
        for (long v = 0; v < vectors; v++) {
            vec tile[LANES];
            for (long l = 0; l < LANES; l++) tile[l] = rows[l][v];
            PATH(transpose)(tile);
            for (long k = 0, d = v * LANES; k < LANES && d < dim; k++, d++)
                log_precision += v_log(density[dim + d] = 1.0f / v_max(tile[k], v_set(1e-8f)));
        }
        density[2 * dim] = panel[2 * dim] + 0.5f * (log_precision - 1.83787707f * dim);
    }
}

/* Kalinli et al. (2010), equations 20 to 22, with H for their G. The curvature HᵀPH lies between 0 and the clean
 * precision, so the average of that and its diagonal makes a step that cannot diverge, and is exact without noise.
 * gains and squares are H and H² (classes, dim, padded). Adds to one row per Gaussian, as NatStats names it:
 * γ | by mean (dim) | by log variance (dim) | its Fisher row sums (dim) | curvature (dim) */
KERNEL void PATH(window_stats)(const Extension *e, const float *gains, const float *squares, const float *clean,
                               const float *densities, const float *moments, long density_width, const int *gaussians,
                               long count, double *totals) {
    const long dim = e->dim, vectors = whole_vectors(dim);
    float in[4][dim * LANES];
    vec out[4][vectors];
    for (long g = 0; g < count; g++) {
        const long at = g / LANES * LANES * density_width + g % LANES;
        const float occupancy = moments[at + 2 * dim * LANES];
        if (occupancy == 0) continue;
        const float *panel = clean + g / LANES * LANES * e->width + g % LANES;
        const long own = (long)panel[(2 * dim + 1) * LANES];
        for (long d = 0; d < dim; d++) {
            const float precision = densities[at + (dim + d) * LANES], information = occupancy * precision;
            in[0][d * LANES] = moments[at + d * LANES] * precision;
            in[1][d * LANES] = 0.5f * precision * (moments[at + (dim + d) * LANES] * precision - occupancy);
            in[2][d * LANES] = 0.5f * information * (1 - e->rest[own * vectors * LANES + d] * precision);
            in[3][d * LANES] = information;
        }
        double *total = totals + (long)gaussians[g] * (1 + 4 * dim);
        *total++ += occupancy;
        for (long part = 0; part < 4; part++, total += dim) {
            PATH(lane_product)(in[part], (const vec *)(part ? squares : gains) + own * dim * vectors, dim, vectors,
                               out[part]);
            for (long d = 0; d < dim; d++) {
                const float sum = ((float *)out[part])[d], variance = panel[(dim + d) * LANES];
                total[d] += part == 0 ? sum : part == 3 ? 0.5f * (sum + occupancy / variance) : sum * variance;
            }
        }
    }
}
