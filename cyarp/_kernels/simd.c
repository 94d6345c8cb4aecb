#include "simd.h"

#include <string.h>

#define MAX_VECTOR_BYTES 64
#define STEP 8 /* vectors that the column-major kernel holds in registers */

/* How many bytes of each column a column-major panel takes. Long runs suit the memory system,
 * even once the panel's accumulators spill from the level-2 cache; the cap bounds the workspace. */
static ptrdiff_t run_bytes(const sketch_job *job)
{
    ptrdiff_t bytes = 2048;
    while (bytes > STEP * MAX_VECTOR_BYTES && bytes * job->width > (8 << 20))
        bytes /= 2;
    return bytes;
}

size_t sketch_workspace(const sketch_job *job)
{
    size_t per_column = job->by_rows ? 2 * job->parts * MAX_VECTOR_BYTES : run_bytes(job);
    return (job->width + 1) * per_column + MAX_VECTOR_BYTES;
}

#if defined(__clang__)
#define SHUFFLE(x, y, ...) __builtin_shufflevector(x, y, __VA_ARGS__)
#elif defined(__GNUC__)
#define SHUFFLE(x, y, ...) __builtin_shuffle(x, y, (NAME(mask)){__VA_ARGS__})
#endif

/* MASKn(f, 0, a) lists f(0, a), ..., f(n - 1, a): the source lanes of a shuffle. */
#define MASK2(f, i, a) f(i, a), f(i + 1, a)
#define MASK4(f, i, a) MASK2(f, i, a), MASK2(f, i + 2, a)
#define MASK8(f, i, a) MASK4(f, i, a), MASK4(f, i + 4, a)
#define MASK16(f, i, a) MASK8(f, i, a), MASK8(f, i + 8, a)

#ifdef SHUFFLE
#define PREFETCH_NEAR(address) __builtin_prefetch(address, 0, 3)
#define PREFETCH_FAR(address) __builtin_prefetch(address, 0, 2)
#define UNROLL _Pragma("GCC unroll 16")
#define INLINE static inline __attribute__((always_inline))
#define BYTES 16
#else /* no vector extensions: a vector is one number */
#define PREFETCH_NEAR(address)
#define PREFETCH_FAR(address)
#define UNROLL
#define INLINE static inline
#define BYTES 0
#endif

#define TARGET
#define PATH portable
#include "simd_types.h"

#if defined(SHUFFLE) && defined(__x86_64__)
#define HAVE_X86_PATHS

#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#define PATH avx2
#include "simd_types.h"

#define BYTES 64
#define TARGET __attribute__((target("avx512f")))
#define PATH avx512
#include "simd_types.h"
#endif

int sketch_best_path(void)
{
#ifdef HAVE_X86_PATHS
    if (__builtin_cpu_supports("avx512f"))
        return PATH_AVX512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return PATH_AVX2;
#endif
    return PATH_PORTABLE;
}

double sketch_run(const sketch_job *job, int path, int is_double)
{
#ifdef HAVE_X86_PATHS
    if (path == PATH_AVX512)
        return is_double ? run_avx512_double(job) : run_avx512_float(job);
    if (path == PATH_AVX2)
        return is_double ? run_avx2_double(job) : run_avx2_float(job);
#endif
    return is_double ? run_portable_double(job) : run_portable_float(job);
}
