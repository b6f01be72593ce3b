/* Arrays that grow. A zeroed one is empty; its owner frees `at`. */
#ifndef GROWABLE_H
#define GROWABLE_H
#include <stdint.h>
#include <stdlib.h>

#define ARRAY(type) struct { type *at; int64_t size, capacity; }
typedef ARRAY(int32_t) IntArray;

/* Makes room for `count` more items. False if memory or 32-bit indices run out. */
#define RESERVE(array, count) \
    ((array).size + (count) <= (array).capacity || \
     ((array).at = grown((array).at, &(array).capacity, (array).size + (count), sizeof *(array).at), \
      (array).size + (count) <= (array).capacity))

#define BYTES(array) ((array).size * (int64_t)sizeof *(array).at)

static __attribute__((unused)) void *grown(void *items, int64_t *capacity, int64_t needed, size_t item_size) {
    if (needed >= INT32_MAX) return items;
    const int64_t wanted = needed + needed / 2 + 64 < INT32_MAX ? needed + needed / 2 + 64 : INT32_MAX;
    void *moved = realloc(items, wanted * item_size);
    if (!moved) return items;
    *capacity = wanted;
    return moved;
}
#endif
