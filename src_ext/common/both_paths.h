/* Compiles the header named by KERNELS twice: portable, and for AVX2 with FMA.
 *
 * In that header, declare each function as `KERNEL type PATH(name)(...)` (or INLINE, for helpers).
 * CHOSEN(name) is the variant for this processor. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define LANES 8
/* Vectors that may sit at any float's address. */
typedef float vec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t ivec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

static int use_avx2 = 0;

#define KERNEL TARGET static __attribute__((unused))
#define INLINE TARGET static inline __attribute__((always_inline, unused))

#define TARGET
#define PATH(name) name##_portable
#include "simd.h"
#include KERNELS
#undef TARGET
#undef PATH

#if defined(__x86_64__)
#include <immintrin.h>
#define TARGET __attribute__((target("avx2,fma")))
#define PATH(name) name##_avx2
#define AVX2_PATH
#include "simd.h"
#include KERNELS
#undef AVX2_PATH
#define CHOSEN(name) (use_avx2 ? name##_avx2 : name##_portable)
static int has_avx2(void) { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
#else
#define CHOSEN(name) name##_portable
static int has_avx2(void) { return 0; }
#endif
