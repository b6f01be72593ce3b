/* Full-covariance Gaussians and SGMM scoring. Matrices are row-major float32. */
#ifndef SGMM_TYPES
#define SGMM_TYPES
/* An SGMM under one distortion, cut to some pdfs. With W_i the whitener of component i and B_i its whitened
 * mean projection, frame y scores n_im + z.(B_i v_m) - z.z/2 in substate m, where z = W_i (y - mean_i). */
typedef struct {
    int dim, phone_dim, width, num_groups, num_pdfs; /* width: the substates, padded by a vector or more */
    const float *means;       /* (components, dim) */
    const float *analysers;   /* (components, dim, dim + phone_dim): [W' | W'B] */
    const float *normalisers; /* (components, width) */
    const float *vectors;     /* (phone_dim, width) */
    const int *group_offsets, *group_of_pdf;
    const int *weight_offsets; /* (pdfs + 1,) each pdf's weights are padded with zeros to whole vectors */
    const float *weights;
} Scoring;

static inline long lesser(long a, long b) { return a < b ? a : b; }
#endif

/* C = A B for A (m, k) with any strides, in register tiles of `rows` by `vecs` vectors.
 * Tiles at the edges overlap their neighbours, so nothing needs padding. */
INLINE void PATH(tiled_product)(const int rows, const int vecs, int m, int n, int k, const float *a, long a_row,
                                long a_column, const float *b, long b_row, float *c, long c_row) {
    if (n < LANES) {
        for (long i = 0; i < m; i++)
            for (long j = 0; j < n; j++) {
                float sum = 0;
                for (long p = 0; p < k; p++) sum += a[i * a_row + p * a_column] * b[p * b_row + j];
                c[i * c_row + j] = sum;
            }
        return;
    }
    for (long j = 0; j < n; j += vecs * LANES)
        for (long i = 0; i < m; i += rows) {
            long row[5], column[5];
            vec sums[5][5];
            for (long r = 0; r < rows; r++) row[r] = lesser(i + r, m - 1);
            for (long v = 0; v < vecs; v++) column[v] = lesser(j + v * LANES, n - LANES);
            for (long r = 0; r < rows; r++)
                for (long v = 0; v < vecs; v++) sums[r][v] = v_set(0);
            for (long p = 0; p < k; p++)
                for (long r = 0; r < rows; r++)
                    for (long v = 0; v < vecs; v++)
                        sums[r][v] += a[row[r] * a_row + p * a_column] * *(const vec *)(b + p * b_row + column[v]);
            for (long r = 0; r < rows; r++)
                for (long v = 0; v < vecs; v++) *(vec *)(c + row[r] * c_row + column[v]) = sums[r][v];
        }
}

KERNEL void PATH(product)(int m, int n, int k, const float *a, long a_row, long a_column, const float *b, long b_row,
                          float *c, long c_row) {
    if (m < 3)
        PATH(tiled_product)(1, 5, m, n, k, a, a_row, a_column, b, b_row, c, c_row);
    else
        PATH(tiled_product)(5, 2, m, n, k, a, a_row, a_column, b, b_row, c, c_row);
}

/* The inverses of the lower Cholesky factors of up to LANES matrices, one in each lane.
 * `out` starts as zeros; `scratch` holds dim (dim + 3) / 2 vectors. */
KERNEL void PATH(invert_factors)(int count, int dim, const float *matrices, float *out, float *scratch) {
    const long size = (long)dim * dim;
    vec *const packed = (vec *)scratch, *const sums = packed + dim * (dim + 1) / 2;
#define ROW(i) (packed + (i) * ((i) + 1) / 2)
    for (long lane = 0; lane < LANES; lane++)
        for (long i = 0; i < dim; i++)
            for (long j = 0; j <= i; j++) ROW(i)[j][lane] = matrices[lesser(lane, count - 1) * size + i * dim + j];
    /* Column by column, so that the rows' sums are independent. The diagonal is kept inverted. */
    for (long j = 0; j < dim; j++) {
        for (long i = j; i < dim; i++) {
            vec sum = ROW(i)[j];
            for (long k = 0; k < j; k++) sum -= ROW(i)[k] * ROW(j)[k];
            if (i == j)
                for (long lane = 0; lane < LANES; lane++) ROW(j)[j][lane] = 1 / sqrtf(sum[lane]);
            else
                ROW(i)[j] = sum * ROW(j)[j];
        }
    }
    for (long i = 1; i < dim; i++) {
        for (long k = 0; k < i; k++) {
            const vec factor = ROW(i)[k];
            sums[k] = v_set(0);
            for (long j = 0; j <= k; j++) sums[j] -= factor * ROW(k)[j];
        }
        for (long j = 0; j < i; j++) ROW(i)[j] = sums[j] * ROW(i)[i];
    }
    for (long lane = 0; lane < count; lane++)
        for (long i = 0; i < dim; i++)
            for (long j = 0; j <= i; j++) out[lane * size + i * dim + j] = ROW(i)[j][lane];
#undef ROW
}

#define FRAME_VECS 8
/* out (frames, components) = |W_i (y - mean_i)|^2 for up to FRAME_VECS * LANES frames, which lie across the
 * lanes. `scratch` holds 2 dim FRAME_VECS vectors. */
KERNEL void PATH(distances)(int frames, int components, int dim, const float *feats, const float *means,
                            const float *whiteners, float *out, float *scratch) {
    vec *const raw = (vec *)scratch, *const centred = raw + dim * FRAME_VECS;
    for (long t = 0; t < FRAME_VECS * LANES; t++)
        for (long d = 0; d < dim; d++) scratch[d * FRAME_VECS * LANES + t] = feats[lesser(t, frames - 1) * dim + d];
    for (long i = 0; i < components; i++) {
        vec totals[FRAME_VECS] = {0};
        for (long d = 0; d < dim; d++) {
            const float *row = whiteners + (i * dim + d) * dim;
            vec z[FRAME_VECS] = {0};
            for (long v = 0; v < FRAME_VECS; v++)
                centred[d * FRAME_VECS + v] = raw[d * FRAME_VECS + v] - means[i * dim + d];
            for (long e = 0; e <= d; e++)
                for (long v = 0; v < FRAME_VECS; v++) z[v] += row[e] * centred[e * FRAME_VECS + v];
            for (long v = 0; v < FRAME_VECS; v++) totals[v] += z[v] * z[v];
        }
        for (long t = 0; t < frames; t++) out[t * components + i] = totals[t / LANES][t % LANES];
    }
}

/* scores (selected, count): the log-likelihoods of one frame in `count` substates from `first` on, a whole number
 * of vectors. `scratch` holds selected (dim + phone_dim + 1) + dim floats. */
KERNEL void PATH(score_substates)(const Scoring *s, const float *frame, const int *selection, int selected, int first,
                                  int count, float *scores, float *scratch) {
    const int dim = s->dim, both = dim + s->phone_dim;
    float *const analysed = scratch, *const bases = analysed + (long)selected * both, *const centred = bases + selected;
    for (long k = 0; k < selected; k++) {
        const long i = selection[k];
        float *const z = analysed + k * both;
        for (long d = 0; d < dim; d++) centred[d] = frame[d] - s->means[i * dim + d];
        PATH(product)(1, both, dim, centred, 0, 1, s->analysers + i * dim * both, both, z, both);
        float square = 0;
        for (long d = 0; d < dim; d++) square += z[d] * z[d];
        bases[k] = -0.5f * square;
    }
    PATH(product)(selected, count, s->phone_dim, analysed + dim, both, 1, s->vectors + first, s->width, scores, count);
    for (long k = 0; k < selected; k++) {
        const float *normalisers = s->normalisers + (long)selection[k] * s->width + first;
        for (long m = 0; m < count; m += LANES)
            *(vec *)(scores + k * count + m) += *(const vec *)(normalisers + m) + bases[k];
    }
}

/* Lu et al. (2013), equation 7: one frame's log-likelihood in each pdf (num_pdfs), log Σ_m c_m Σ_i w_mi N(y; ...).
 * `scores` holds (selected + 3) width + num_pdfs + LANES floats, all finite. */
KERNEL void PATH(score_pdfs)(const Scoring *s, const float *frame, const int *selection, int selected, float *out,
                             float *scores, float *scratch) {
    const long width = s->width;
    float *const peaks = scores + selected * width, *const group_peaks = peaks + width;
    float *const likes = group_peaks + width, *const totals = likes + width;
    PATH(score_substates)(s, frame, selection, selected, 0, width, scores, scratch);
    for (long m = 0; m < width; m += LANES) {
        vec peak = *(vec *)(scores + m);
        for (long k = 1; k < selected; k++) peak = v_max(peak, *(vec *)(scores + k * width + m));
        *(vec *)(peaks + m) = peak;
    }
    for (long g = 0; g < s->num_groups; g++) {
        const int first = s->group_offsets[g], end = s->group_offsets[g + 1];
        float peak = peaks[first];
        for (long m = first + 1; m < end; m++) peak = peaks[m] > peak ? peaks[m] : peak;
        for (long m = first; m < end; m += LANES) *(vec *)(group_peaks + m) = v_set(peak);
    }
    for (long m = 0; m < width; m += LANES) {
        vec sum = v_set(0);
        for (long k = 0; k < selected; k++) sum += v_exp(*(vec *)(scores + k * width + m) - *(vec *)(group_peaks + m));
        *(vec *)(likes + m) = sum;
    }
    for (long p = 0; p < s->num_pdfs; p++) {
        const int first = s->group_offsets[s->group_of_pdf[p]], start = s->weight_offsets[p];
        vec sum = v_set(0);
        for (long m = 0; m < s->weight_offsets[p + 1] - start; m += LANES)
            sum += *(const vec *)(s->weights + start + m) * *(vec *)(likes + first + m);
        totals[p] = v_sum(sum);
        out[p] = group_peaks[first];
    }
    for (long p = 0; p < s->num_pdfs; p += LANES)
        *(vec *)(totals + p) = v_log(v_max(*(vec *)(totals + p), v_set(1e-37f)));
    for (long p = 0; p < s->num_pdfs; p++) out[p] += totals[p];
}

/* The γ of Lu et al. (2013), equation 9, from the terms of their 7.
 * Fills scores (selected, the pdf's padded substates) with one frame's posteriors; returns its log-likelihood. */
KERNEL double PATH(pdf_posteriors)(const Scoring *s, const float *frame, const int *selection, int selected, int pdf,
                                   float *scores, float *scratch) {
    const int group = s->group_of_pdf[pdf], first = s->group_offsets[group], size = s->group_offsets[group + 1] - first;
    const int start = s->weight_offsets[pdf], count = s->weight_offsets[pdf + 1] - start;
    PATH(score_substates)(s, frame, selection, selected, first, count, scores, scratch);
    float peak = scores[0];
    for (long k = 0; k < selected; k++)
        for (long m = 0; m < size; m++) peak = scores[k * count + m] > peak ? scores[k * count + m] : peak;
    vec sum = v_set(0);
    for (long k = 0; k < selected; k++)
        for (long m = 0; m < count; m += LANES) {
            vec *const score = (vec *)(scores + k * count + m);
            sum += *score = v_exp(*score - peak) * *(const vec *)(s->weights + start + m);
        }
    const float total = v_sum(sum);
    for (long n = 0; n < (long)selected * count; n++) scores[n] *= 1 / total;
    return (double)peak + log(total);
}
