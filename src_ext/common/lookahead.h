#pragma once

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
