/* Gaussians are stored as rows, and worked on as panels: LANES rows transposed, one Gaussian per lane.
 * Row widths are multiples of LANES. */

INLINE void PATH(transpose)(vec *m) {
#ifdef AVX2_PATH
    vec t[8], u[8];
    for (long k = 0; k < 8; k += 2) {
        t[k] = _mm256_unpacklo_ps(m[k], m[k + 1]);
        t[k + 1] = _mm256_unpackhi_ps(m[k], m[k + 1]);
    }
    for (long k = 0; k < 8; k += 4)
        for (long h = 0; h < 2; h++) {
            u[k + 2 * h] = _mm256_shuffle_ps(t[k + h], t[k + h + 2], 0x44);
            u[k + 2 * h + 1] = _mm256_shuffle_ps(t[k + h], t[k + h + 2], 0xee);
        }
    for (long k = 0; k < 4; k++) {
        m[k] = _mm256_permute2f128_ps(u[k], u[k + 4], 0x20);
        m[k + 4] = _mm256_permute2f128_ps(u[k], u[k + 4], 0x31);
    }
#else
    float tile[LANES][LANES];
    memcpy(tile, m, sizeof tile);
    for (long i = 0; i < LANES; i++)
        for (long j = 0; j < LANES; j++) ((float *)m)[i * LANES + j] = tile[j][i];
#endif
}

/* Lanes beyond `count` repeat the last row, so that they hold valid numbers. */
KERNEL void PATH(gather_panels)(const float *rows, long width, const int *chosen, long count, float *panels) {
    for (long first = 0; first < count; first += LANES) {
        const float *row[LANES];
        for (long l = 0; l < LANES; l++) row[l] = rows + width * chosen[first + l < count ? first + l : count - 1];
        const float *later = rows + width * chosen[first + 2 * LANES < count ? first + 2 * LANES : count - 1];
        for (long k = 0; k < width; k += LANES) {
            vec m[LANES];
            /* Chosen rows mostly follow each other, so this fetches the panel after the next. */
            for (long l = 0; l < LANES; l += 2) __builtin_prefetch((const void *)((uintptr_t)later + 4 * LANES * (k + l)));
            for (long l = 0; l < LANES; l++) m[l] = *(const vec *)(row[l] + k);
            PATH(transpose)(m);
            for (long l = 0; l < LANES; l++) ((vec *)(panels + first * width))[k + l] = m[l];
        }
    }
}

/* One panel of `width` vectors to LANES consecutive rows. */
INLINE void PATH(panel_to_rows)(const vec *panel, long width, float *rows) {
    for (long k = 0; k < width; k += LANES) {
        vec m[LANES];
        for (long l = 0; l < LANES; l++) m[l] = panel[k + l];
        PATH(transpose)(m);
        for (long l = 0; l < LANES; l++) *(vec *)(rows + l * width + k) = m[l];
    }
}

/* Adds the first `size` values of each lane to its row of doubles, unless that is NULL. */
INLINE void PATH(add_to_rows)(const vec *panel, long size, double *const *rows) {
    long k = 0;
    for (; k + LANES <= size; k += LANES) {
        vec m[LANES];
        for (long l = 0; l < LANES; l++) m[l] = panel[k + l];
        PATH(transpose)(m);
        for (long l = 0; l < LANES; l++) {
            if (!rows[l]) continue;
#ifdef AVX2_PATH
            double *row = rows[l] + k;
            _mm256_storeu_pd(row, _mm256_loadu_pd(row) + _mm256_cvtps_pd(_mm256_castps256_ps128(m[l])));
            _mm256_storeu_pd(row + 4, _mm256_loadu_pd(row + 4) + _mm256_cvtps_pd(_mm256_extractf128_ps(m[l], 1)));
#else
            for (long j = 0; j < LANES; j++) rows[l][k + j] += m[l][j];
#endif
        }
    }
    for (long l = 0; l < LANES; l++)
        for (long j = k; rows[l] && j < size; j++) rows[l][j] += panel[j][l];
}
