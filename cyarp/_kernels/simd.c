#include "simd.h"

#include <math.h>
#include <string.h>

#define MAX_VECTOR_BYTES 64
#define STEP 4    /* vectors of a column that the column-major kernel takes at a time */
#define STREAMS 8 /* columns that it reads side by side */
#define PAIR 2    /* columns that the row-major kernel scatters together; 8 are a tenth slower */
#define STRIP 8   /* rows that share each entry of the embedding in the row-major kernel, at least */
#define RUN 256   /* numbers of a row whose squares are added up in their own precision */
#define SUMS 16   /* partial ones, in a sum of squares */
#define TILE_VECTORS 3
#define TILE_COLUMNS 4
#define TILE_TERMS 128 /* one long sum would round worse than BLAS's, which is in runs too */
#define LINE_BYTES 64
#define MIN(a, b) ((a) < (b) ? (a) : (b))

/* How many bytes of each column a column-major panel takes. Long runs suit the memory system,
 * so they are cut to fit the accumulators into the level-2 cache only down to a point. */
static ptrdiff_t run_bytes(const sketch_job *job)
{
    ptrdiff_t bytes = 8192;
    while (bytes > 2048 && bytes * job->width > 512 * 1024)
        bytes /= 2;
    return bytes;
}

static size_t workspace(const sketch_job *job)
{
    size_t per_column = 2 * job->parts * MAX_VECTOR_BYTES;
    if (!job->by_rows)
        per_column = MIN(run_bytes(job), 8 * job->rows) + 2 * STEP * MAX_VECTOR_BYTES;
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
#define UNROLL _Pragma("GCC unroll 16")
#define UNROLL_BY_4 _Pragma("GCC unroll 4")
#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline))
#define IN_REGISTER(x) __asm__("" : "+r"(x)) /* or an address is worked out anew for each use */
#define BYTES 16
#else /* no vector extensions: a vector is one number */
#define UNROLL
#define UNROLL_BY_4
#define INLINE static inline
#define APART static
#define IN_REGISTER(x) ((void)0)
#define BYTES 0
#endif

/* Two entries to a load, where the byte order is known: loads are what the scatter is short of. */
INLINE void read_entries(const uint32_t *entries, const int count, size_t *out)
{
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    if (count == PAIR) {
        uint64_t pair;
        memcpy(&pair, entries, sizeof(pair));
        out[0] = (uint32_t)pair, out[1] = pair >> 32;
        return;
    }
#endif
    for (int i = 0; i < count; i++)
        out[i] = entries[i];
}

#define TARGET
#define PATH portable
#include "simd_types.h"

#if defined(SHUFFLE) && defined(__x86_64__)
#define HAVE_X86_PATHS
#include <immintrin.h>

#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#define PATH avx2
#include "simd_types.h"

#define BYTES 64
#define TARGET __attribute__((target("avx512f")))
#define PATH avx512
#include "simd_types.h"
#endif

int best_path(void)
{
#ifdef HAVE_X86_PATHS
    if (__builtin_cpu_supports("avx512f"))
        return PATH_AVX512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return PATH_AVX2;
#endif
    return PATH_PORTABLE;
}

const simd_kernels *kernels_on(int path)
{
#ifdef HAVE_X86_PATHS
    if (path != PATH_PORTABLE)
        return path == PATH_AVX512 ? kernels_avx512_both : kernels_avx2_both;
#endif
    return kernels_portable_both;
}
