/* Scoring and statistics of diagonal Gaussians.
 *
 * density panel: mean (dim) | precision (dim) | log of weight and normaliser
 * moments panel: sum of γ(y − mean) (dim) | sum of γ(y − mean)² (dim) | sum of γ */
#include "panels.h"

#define TILE_VECS 3 /* with TILE_GAUSSIANS, 12 accumulators: enough to keep two FMA units busy */
#define TILE_FRAMES (TILE_VECS * LANES)
#define TILE_GAUSSIANS 4
#define CHUNK_GAUSSIANS 64 /* their coefficients stay in the first-level cache */

/* Rows that score [z, z², 1] with z = y − centre. Lane k goes to row destination[k], unless that is negative. */
KERNEL void PATH(score_coefficients)(const float *densities, long width, long dim, const float *centre,
                                     const int *destination, long count, float *rows) {
    vec panel[width];
    float block[LANES * width];
    for (long k = 2 * dim; k < width; k++) panel[k] = v_set(0);
    for (long first = 0; first < count; first += LANES) {
        const vec *density = (const vec *)(densities + first * width);
        vec constant = density[2 * dim];
        for (long d = 0; d < dim; d++) {
            const vec mean = density[d] - centre[d];
            panel[d] = mean * density[dim + d];
            panel[dim + d] = -0.5f * density[dim + d];
            constant -= 0.5f * mean * panel[d];
        }
        panel[2 * dim] = constant;
        PATH(panel_to_rows)(panel, width, block);
        for (long l = 0; l < LANES && first + l < count; l++)
            if (destination[first + l] >= 0)
                for (long k = 0; k < width; k += LANES)
                    *(vec *)(rows + destination[first + l] * width + k) = *(vec *)(block + l * width + k);
    }
}

INLINE void PATH(score_tile)(const float *rows, long width, long terms, long first, long end, const vec *tile,
                             vec *scores) {
    for (long g = first; g < end; g += TILE_GAUSSIANS) {
        const float *row[TILE_GAUSSIANS];
        vec sum[TILE_GAUSSIANS][TILE_VECS];
        for (long i = 0; i < TILE_GAUSSIANS; i++) {
            row[i] = rows + width * (g + i < end ? g + i : end - 1);
            for (long v = 0; v < TILE_VECS; v++) sum[i][v] = v_set(row[i][terms]);
        }
        for (long k = 0; k < terms; k++)
            for (long i = 0; i < TILE_GAUSSIANS; i++)
                for (long v = 0; v < TILE_VECS; v++) sum[i][v] += row[i][k] * tile[k * TILE_VECS + v];
        for (long i = 0; i < TILE_GAUSSIANS; i++)
            for (long v = 0; v < TILE_VECS; v++) scores[(g - first + i) * TILE_VECS + v] = sum[i][v];
    }
}

/* The matrix product and the log-sum-exp per pdf in one, with frames across lanes.
 * tiles: room for 2 dim values per frame; scores: for a tile of CHUNK_GAUSSIANS or the largest pdf. Both rounded up.
 * wanted: a flag for each pdf, or NULL for all. */
KERNEL void PATH(score_pdfs)(const float *rows, long width, const int *offsets, long pdfs, const float *feats,
                             long frames, long dim, const float *centre, const unsigned char *wanted, float *tiles,
                             float *scores, float *out) {
    for (long t = 0; t < (frames + TILE_FRAMES - 1) / TILE_FRAMES * TILE_FRAMES; t++) {
        float *column = tiles + t / TILE_FRAMES * TILE_FRAMES * 2 * dim + t % TILE_FRAMES;
        for (long d = 0; d < dim; d++) {
            const float z = t < frames ? feats[t * dim + d] - centre[d] : 0;
            column[d * TILE_FRAMES] = z;
            column[(dim + d) * TILE_FRAMES] = z * z;
        }
    }
    for (long first = 0, end; first < pdfs; first = end) {
        end = first + 1;
        if (wanted && !wanted[first]) continue;
        while (end < pdfs && offsets[end + 1] - offsets[first] <= CHUNK_GAUSSIANS && (!wanted || wanted[end])) end++;
        for (long t = 0; t < frames; t += TILE_FRAMES) {
            PATH(score_tile)(rows, width, 2 * dim, offsets[first], offsets[end], (vec *)(tiles + t * 2 * dim),
                             (vec *)scores);
            for (long p = first; p < end; p++) {
                const vec *own = (vec *)scores + (offsets[p] - offsets[first]) * TILE_VECS;
                const long size = offsets[p + 1] - offsets[p];
                vec best[TILE_VECS], sum[TILE_VECS];
                for (long v = 0; v < TILE_VECS; v++) best[v] = own[v], sum[v] = v_set(0);
                for (long g = 1; g < size; g++)
                    for (long v = 0; v < TILE_VECS; v++) best[v] = v_max(best[v], own[g * TILE_VECS + v]);
                for (long g = 0; g < size; g++)
                    for (long v = 0; v < TILE_VECS; v++) sum[v] += v_exp(own[g * TILE_VECS + v] - best[v]);
                for (long v = 0; v < TILE_VECS; v++) best[v] += v_log(sum[v]);
                for (long k = 0; k < TILE_FRAMES && t + k < frames; k++) out[(t + k) * pdfs + p] = ((float *)best)[k];
            }
        }
    }
}

INLINE vec PATH(log_density)(const vec *density, long dim, const float *y) {
    vec sum[4] = {v_set(0), v_set(0), v_set(0), v_set(0)};
    long d = 0;
    for (; d + 4 <= dim; d += 4)
        for (long k = 0; k < 4; k++) {
            const vec z = y[d + k] - density[d + k];
            sum[k] += z * z * density[dim + d + k];
        }
    for (; d < dim; d++) sum[0] += (y[d] - density[d]) * (y[d] - density[d]) * density[dim + d];
    return density[2 * dim] - 0.5f * ((sum[0] + sum[1]) + (sum[2] + sum[3]));
}

/* Kalinli et al. (2010), equations 14 and 15: γ ∝ c N(y; ν, Ψ) for Gaussians `begin` to `end`, in the lanes of their
 * panels. Leaves `share` in proportion to γ, with the sum `total`, and returns the log-likelihood. */
INLINE float PATH(share_frame)(const float *densities, long width, long dim, long begin, long end, const float *y,
                               vec *share, float *total) {
    const ivec lane = {0, 1, 2, 3, 4, 5, 6, 7};
    const long first = begin / LANES, blocks = (end - 1) / LANES - first + 1;
    vec top = v_set(-INFINITY), sum = v_set(0);
    for (long b = 0; b < blocks; b++) {
        const ivec index = lane + (int)(first + b) * LANES;
        const vec score = PATH(log_density)((const vec *)densities + (first + b) * width, dim, y);
        share[b] = v_select((index >= (int)begin) & (index < (int)end), score, v_set(-INFINITY));
        top = v_max(top, share[b]);
    }
    float best = top[0];
    for (long l = 1; l < LANES; l++) best = top[l] > best ? top[l] : best;
    for (long b = 0; b < blocks; b++) /* a share below e^-16 is lost to rounding anyway */
        sum += share[b] = v_select(share[b] - best > -16.0f, v_exp(share[b] - best), v_set(0));
    return best + logf(*total = v_sum(sum));
}

/* For each frame and its pdf, a row of Σ γ / Ψ (dim) | Σ γ ν / Ψ (dim), filled up to whole vectors, and
 * its log-likelihood. */
KERNEL void PATH(frame_targets)(const float *densities, long width, long dim, const int *offsets, const float *feats,
                                const int *pdfs, long frames, float *scratch, float *targets, float *loglikes) {
    const long size = (2 * dim + LANES - 1) / LANES * LANES;
    vec *share = (vec *)scratch, sums[size];
    for (long t = 0; t < frames; t++) {
        const long begin = offsets[pdfs[t]], end = offsets[pdfs[t] + 1];
        float total;
        loglikes[t] = PATH(share_frame)(densities, width, dim, begin, end, feats + t * dim, share, &total);
        for (long k = 0; k < size; k++) sums[k] = v_set(0);
        for (long panel = begin / LANES; panel <= (end - 1) / LANES; panel++) {
            const vec gamma = share[panel - begin / LANES] / total, *mean = (const vec *)densities + panel * width;
            for (long d = 0; d < dim; d++) {
                sums[d] += gamma * mean[dim + d];
                sums[dim + d] += gamma * mean[dim + d] * mean[d];
            }
        }
        for (long k = 0; k < size; k += LANES) {
            PATH(transpose)(sums + k);
            for (long l = 1; l < LANES; l++) sums[k] += sums[k + l];
            *(vec *)(targets + t * size + k) = sums[k];
        }
    }
}

/* The E-step: shares each entry's weight among the Gaussians of its pdf, into moments (2 dim + 1) a Gaussian.
 * Returns the weighted log-likelihood. */
KERNEL double PATH(gather_moments)(const float *densities, long width, long dim, const int *offsets,
                                   const float *feats, const int *frames, const int *pdfs, const float *weights,
                                   long entries, float *scratch, float *moments) {
    vec *share = (vec *)scratch;
    double loglike = 0;
    for (long e = 0; e < entries; e++) {
        const float *y = feats + (long)frames[e] * dim;
        const long begin = offsets[pdfs[e]], end = offsets[pdfs[e] + 1];
        const long first = begin / LANES, blocks = (end - 1) / LANES - first + 1;
        float total;
        loglike += (double)weights[e] * PATH(share_frame)(densities, width, dim, begin, end, y, share, &total);
        for (long b = 0; b < blocks; b++) {
            if (v_sum(share[b]) == 0) continue;
            const vec gamma = share[b] * (weights[e] / total);
            const vec *mean = (const vec *)densities + (first + b) * width;
            vec *moment = (vec *)moments + (first + b) * width;
            for (long d = 0; d < dim; d++) {
                const vec z = y[d] - mean[d], weighted = gamma * z;
                moment[d] += weighted;
                moment[dim + d] += weighted * z;
            }
            moment[2 * dim] += gamma;
        }
    }
    return loglike;
}

/* Adds to rows of sum of γy (dim) | sum of γy² (dim) | sum of γ. */
KERNEL void PATH(add_raw_moments)(const float *densities, const float *moments, long width, long dim,
                                  const int *gaussians, long count, double *totals) {
    for (long g = 0; g < count; g++) {
        const long at = g / LANES * LANES * width + g % LANES;
        const double gamma = moments[at + 2 * dim * LANES];
        double *total = totals + (long)gaussians[g] * (2 * dim + 1);
        for (long d = 0; d < dim; d++) {
            const double mean = densities[at + d * LANES], first = moments[at + d * LANES];
            total[d] += first + gamma * mean;
            total[dim + d] += moments[at + (dim + d) * LANES] + mean * (2 * first + gamma * mean);
        }
        total[2 * dim] += gamma;
    }
}
