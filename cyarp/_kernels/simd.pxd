# The vector kernels, which simd.h describes.

from libc.stdint cimport uint32_t


cdef extern from "simd.h" nogil:
    ctypedef struct sketch_job:
        const void *a
        const void *probe
        const void *scale
        const uint32_t *entries
        void *out
        void *work
        Py_ssize_t rows, cols, stride, zeta, entries_stride, width, out_stride
        int by_rows, parts, accumulate

    ctypedef struct product_job:
        Py_ssize_t rows, cols, terms
        double alpha
        const void *a
        Py_ssize_t a_down, a_across
        const void *b
        Py_ssize_t b_down, b_across
        int accumulate
        void *out
        Py_ssize_t out_stride
        int is_lower

    ctypedef struct simd_kernels:
        size_t workspace(const sketch_job *job) noexcept nogil
        double sketch(const sketch_job *job) noexcept nogil
        void product(const product_job *job) noexcept nogil
        double sum_squares(const void *a, Py_ssize_t size, double factor) noexcept nogil
        void add_squares(const void *a, Py_ssize_t rows, Py_ssize_t cols, Py_ssize_t stride,
                         int parts, double factor, double *out, int is_max) noexcept nogil
        void decay(double *values, Py_ssize_t count) noexcept nogil

    int best_path()
    const simd_kernels *kernels_on(int path)
