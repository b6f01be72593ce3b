/* Per-frame work of stereo normalisation.
 *
 * Gaussians lie across the lanes, in blocks of 1 + 2 dim vectors: the log constants, then the means and
 * -1 / (2 variance) of each dimension in turn. Unused lanes have a constant that never wins. */
#ifndef STEREO_TYPES
#define STEREO_TYPES
typedef struct {
    int dim, num_environments;
    const float *noisy;        /* blocks of the noisy Gaussians */
    const int *noisy_offsets;  /* (environments + 1) into those blocks */
    const int *mixture_of_lane; /* the cross-probability mixture of each noisy lane */
    const float *cross;        /* blocks of the cross-probability Gaussians */
    const int *cross_offsets;  /* (mixtures + 1) into those blocks */
    const float *biases;       /* (cross blocks, dim, LANES) */
    float window, beam;
} StereoTables;
#endif

/* Log-likelihoods of one frame into `scores`; returns the log of their sum. */
INLINE float PATH(score_blocks)(const vec *block, int count, int dim, const float *frame, vec *scores) {
    vec best = v_set(-INFINITY), total = v_set(0);
    for (int b = 0; b < count; b++) {
        vec score = *block++;
        for (int d = 0; d < dim; d++, block += 2) {
            const vec error = frame[d] - block[0];
            score += error * error * block[1];
        }
        scores[b] = score;
        best = v_max(best, score);
    }
    float top = best[0];
    for (int lane = 1; lane < LANES; lane++) top = best[lane] > top ? best[lane] : top;
    for (int b = 0; b < count; b++) total += v_exp(scores[b] - top);
    return top + logf(v_sum(total));
}

/* Adds the biases of one noisy Gaussian's pairs to `sums`, weighted by exp(log_weight) p(pair | frame).
 * Buera et al., equation 9: that is the pair's prior times p(frame | pair), normalised over the pairs. */
INLINE void PATH(add_pairs)(const StereoTables *m, int mixture, const float *frame, float log_weight, vec *scores,
                            vec *sums) {
    const int dim = m->dim, count = m->cross_offsets[mixture + 1] - m->cross_offsets[mixture];
    const size_t first = m->cross_offsets[mixture];
    const float total = PATH(score_blocks)((const vec *)m->cross + first * (1 + 2 * dim), count, dim, frame, scores);
    const vec *bias = (const vec *)m->biases + first * dim;
    for (int b = 0; b < count; b++) {
        const vec weight = v_exp((scores[b] - total) + log_weight);
        for (int d = 0; d < dim; d++) sums[d] += weight * *bias++;
        sums[dim] += weight;
    }
}

/* Buera et al., equation 5: out (frames, dim) = Σ r p(environment, noisy Gaussian, pair | frame).
 * `averages` (environments) is a running mean of log-likelihoods with `count` frames behind it, and carries
 * over from call to call. `work` has room for the noisy blocks, the cross blocks, dim + 1 vectors
 * and one vector per environment. */
KERNEL void PATH(expected_biases)(const StereoTables *m, const float *frames, ptrdiff_t num_frames, float *averages,
                                  float count, float *work, float *out) {
    const int dim = m->dim, environments = m->num_environments, *offsets = m->noisy_offsets;
    vec *sums = (vec *)work, *scores = sums + dim + 1;
    float *totals = (float *)(scores + offsets[environments]);
    vec *cross_scores = scores + offsets[environments] + environments;
    for (ptrdiff_t t = 0; t < num_frames; t++, frames += dim, out += dim) {
        count = fminf(count + 1, m->window);
        float leader = -INFINITY, best = -INFINITY;
        for (int e = 0; e < environments; e++) {
            const vec *blocks = (const vec *)m->noisy + (size_t)offsets[e] * (1 + 2 * dim);
            totals[e] = PATH(score_blocks)(blocks, offsets[e + 1] - offsets[e], dim, frames, scores + offsets[e]);
            averages[e] += (totals[e] - averages[e]) / count;
            leader = averages[e] > leader ? averages[e] : leader;
        }
        /* The scores become log p(e | frames so far) p(s | frame, e), up to a constant. */
        for (int e = 0; e < environments; e++) {
            averages[e] -= leader;
            for (int k = offsets[e] * LANES; k < offsets[e + 1] * LANES; k++) {
                const float score = ((float *)scores)[k] = (((float *)scores)[k] - totals[e]) + averages[e];
                best = score > best ? score : best;
            }
        }
        for (int d = 0; d <= dim; d++) sums[d] = v_set(0);
        for (int k = 0; k < offsets[environments] * LANES; k++) {
            const float log_weight = ((float *)scores)[k] - best;
            if (log_weight >= -m->beam) PATH(add_pairs)(m, m->mixture_of_lane[k], frames, log_weight, cross_scores, sums);
        }
        const float scale = 1 / v_sum(sums[dim]);
        for (int d = 0; d < dim; d++) out[d] = v_sum(sums[d]) * scale;
    }
}
