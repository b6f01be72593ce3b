/* Small matrix products, with another problem in each lane. */

INLINE vec PATH(dot)(const vec *a, long stride, const vec *b, long c) {
    vec even = a[0] * b[0], odd = v_set(0);
    for (long j = 1; j + 1 < c; j += 2) odd += a[j * stride] * b[j], even += a[(j + 1) * stride] * b[j + 1];
    return c % 2 ? even + odd : even + odd + a[(c - 1) * stride] * b[c - 1];
}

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
