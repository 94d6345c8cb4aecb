# What every kernel shares: the scalar types, the failure status and the random stream.

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.limits cimport INT_MAX

ctypedef float complex float_complex
ctypedef double complex double_complex

ctypedef fused scalar:
    float
    double
    float_complex
    double_complex

ctypedef fused single:
    float
    float_complex

ctypedef fused wide:
    double
    double_complex

cdef enum:
    QUIET_WORK = 100000

cdef enum Status:
    TOO_LARGE
    BAD_LAYOUT

cdef extern from "simd.h":
    enum:
        ENTRY_SIGN
        ENTRY_COLUMN

    void PREFETCH(const void *address) noexcept nogil

cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void *state
        double (*next_double)(void *state) noexcept nogil


cdef inline int fail(Status status, Py_ssize_t detail) except -1 with gil:
    """The one place where a kernel's status becomes an exception."""
    if status == TOO_LARGE:
        raise ValueError(f"a dimension or workspace of {detail} is beyond BLAS's limit, {INT_MAX}")
    raise ValueError(f"a kernel needs contiguous columns, but got a stride of {detail} bytes")


cdef inline int check_interrupt(Py_ssize_t work) except -1 nogil:
    """Look for Ctrl-C after a step that touched `work` entries, unless it was brief."""
    if work > QUIET_WORK:
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline const char *data(object array, Py_ssize_t *layout) except? NULL:
    """Where an ndarray's entries lie. `layout` gets its shape, and then its strides."""
    cdef Py_buffer view
    cdef int i
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    for i in range(view.ndim):
        layout[i], layout[view.ndim + i] = view.shape[i], view.strides[i]
    cdef const char *start = <const char *> view.buf
    PyBuffer_Release(&view)
    return start


cdef inline bitgen_t *stream_of(object rng) except NULL:
    """The C stream of a Generator. Hold ``rng.bit_generator.lock`` while drawing from it."""
    return <bitgen_t *> PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t *stream) noexcept nogil:
    return stream.next_double(stream.state)


cdef inline Py_ssize_t locate(const double *cdf, Py_ssize_t size, double u) noexcept nogil:
    """Invert running sums at the fraction u < 1. An entry of weight zero is never returned."""
    cdef double target = u * cdf[size - 1]
    cdef Py_ssize_t first = 0, half
    while size > 1:
        half = size // 2
        first += half if cdf[first + half - 1] <= target else 0
        size -= half
    return first


cdef inline double epsilon(const scalar *_) noexcept nogil:
    return FLT_EPSILON if scalar is float or scalar is float_complex else DBL_EPSILON


cdef inline scalar conj(scalar x) noexcept nogil:
    return x.conjugate()


cdef inline double real_part(scalar x) noexcept nogil:
    if scalar is float or scalar is double:
        return x
    else:
        return x.real


cdef inline scalar scaled(scalar x, double factor) noexcept nogil:
    """x * factor, where the factor alone need not fit in single precision."""
    if scalar is float or scalar is double:
        return <scalar> (x * factor)
    else:
        x.real = x.real * factor
        x.imag = x.imag * factor
        return x


cdef inline double abs2(scalar x, double factor) noexcept nogil:
    """|x * factor|^2 in double precision."""
    if scalar is float or scalar is double:
        return (x * factor) * (x * factor)
    else:
        return (x.real * factor) * (x.real * factor) + (x.imag * factor) * (x.imag * factor)


cdef inline void add_multiple(scalar *y, scalar a, const scalar *x, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        y[i] = y[i] + a * x[i]
