from .common cimport wide

cpdef enum:
    BOUND = 2  # on the coefficients of W

cdef int swap_large(
    wide *w, Py_ssize_t m, Py_ssize_t k, Py_ssize_t *selected, int fixed, double bound,
    const unsigned char *barred, wide *work,
) except -1 nogil
