/* Two dense products, squares and an exponential, for each vector width and picked at run time. */
#ifndef CYARP_SIMD_H
#define CYARP_SIMD_H

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) || defined(__clang__)
#define PREFETCH(address) __builtin_prefetch(address)
#else
#define PREFETCH(address) ((void)sizeof(address))
#endif

/* An entry of an embedding is coded as ENTRY_COLUMN * column + (ENTRY_SIGN if negative). */
enum { ENTRY_SIGN = 8, ENTRY_COLUMN = 16 };

/* out = a times an embedding, or that added to out.
 * Sizes and strides count real numbers: a complex matrix is a real one with interleaved parts. */
typedef struct {
    const void *a;
    ptrdiff_t rows, cols, stride;
    int by_rows;             /* rows are contiguous; otherwise columns are */
    int parts;               /* 2 if real and imaginary parts alternate along a row, else 1 */
    const uint32_t *entries; /* zeta rows, each with one entry for each column of a */
    ptrdiff_t zeta, entries_stride;
    const void *probe;       /* the last column of the embedding, which is dense */
    const void *scale;       /* the magnitude of the entries in each other column */
    ptrdiff_t width;         /* the columns of out, but for the last */
    void *out;               /* column-major */
    ptrdiff_t out_stride;
    int accumulate;
    void *work;              /* workspace() bytes */
} sketch_job;

/* out = alpha a b, or that added to out, for real matrices. A column of out fills a vector. */
typedef struct {
    ptrdiff_t rows, cols, terms;
    double alpha;
    const void *a;
    ptrdiff_t a_down, a_across;
    const void *b;
    ptrdiff_t b_down, b_across;
    int accumulate;
    void *out;               /* column-major */
    ptrdiff_t out_stride;
    int is_lower;            /* b is triangular; out is then written, and may be a itself */
} product_job;

typedef struct {
    size_t (*workspace)(const sketch_job *job);
    /* Returns the sum of the squares of a, which may have over- or underflowed. */
    double (*sketch)(const sketch_job *job);
    void (*product)(const product_job *job);
    double (*sum_squares)(const void *a, ptrdiff_t size, double factor);
    /* out[i] gains the squared magnitudes in row i of factor * a, or is raised to the largest.
     * Columns are contiguous, with `parts` real numbers for each entry. */
    void (*add_squares)(const void *a, ptrdiff_t rows, ptrdiff_t cols, ptrdiff_t stride, int parts,
                        double factor, double *out, int is_max);
    void (*decay)(double *values, ptrdiff_t count);
} simd_kernels;

enum { PATH_PORTABLE, PATH_AVX2, PATH_AVX512 };

int best_path(void);
const simd_kernels *kernels_on(int path); /* for float, and then for double */

#endif
