/* Arithmetic on vectors of LANES floats. Included once per path by both_paths.h. */
#define v_set PATH(v_set)
#define v_select PATH(v_select)
#define v_max PATH(v_max)
#define v_min PATH(v_min)
#define v_sum PATH(v_sum)
#define v_exp PATH(v_exp)
#define v_log PATH(v_log)

INLINE vec v_set(float x) { return (vec){x, x, x, x, x, x, x, x}; }

INLINE vec v_select(ivec mask, vec yes, vec no) { return (vec)((mask & (ivec)yes) | (~mask & (ivec)no)); }

#ifdef AVX2_PATH
INLINE vec v_max(vec a, vec b) { return _mm256_max_ps(a, b); }
INLINE vec v_min(vec a, vec b) { return _mm256_min_ps(a, b); }
#else
INLINE vec v_max(vec a, vec b) { return v_select(a > b, a, b); }
INLINE vec v_min(vec a, vec b) { return v_select(a < b, a, b); }
#endif

INLINE float v_sum(vec a) { return ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7])); }

/* e^x = 2^n e^r with |r| <= ln(2)/2. The argument is clamped to [-60, 60], which keeps
 * products of the result clear of slow denormal numbers. */
INLINE vec v_exp(vec x) {
    x = v_min(v_max(x, v_set(-60.0f)), v_set(60.0f));
    const vec shifted = x * 1.44269504f + 12582912.0f; /* 1.5 * 2^23: rounds, and leaves n in the low bits */
    const vec n = shifted - 12582912.0f;
    const vec r = (x - n * 0.693359375f) + n * 2.12194440e-4f;
    vec p = r * (1.0f / 720) + 1.0f / 120;
    p = p * r + 1.0f / 24;
    p = p * r + 1.0f / 6;
    p = p * r + 0.5f;
    p = p * r + 1.0f;
    p = p * r + 1.0f;
    return p * (vec)((((ivec)shifted + 127) & 255) << 23);
}

/* For positive normal x = 2^n m, with m in [sqrt(1/2), sqrt(2)): log m = 2 atanh((m - 1) / (m + 1)). */
INLINE vec v_log(vec x) {
    const ivec n = ((ivec)x - 0x3f3504f3) >> 23;
    const vec m = (vec)((ivec)x - n * (1 << 23));
    const vec s = (m - 1.0f) / (m + 1.0f), s2 = s * s;
    const vec series = ((s2 * (2.0f / 7) + 2.0f / 5) * s2 + 2.0f / 3) * s2 + 2.0f;
    return __builtin_convertvector(n, vec) * 0.693147181f + s * series;
}
