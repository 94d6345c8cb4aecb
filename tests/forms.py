"""One matrix in each of the forms that the package accepts, awkward ones included."""

import io
import tempfile
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cyarp import EntryMatrix


class Counted(LinearOperator):
    """It counts the vectors that it is applied to."""

    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.A, self.forward, self.backward = A, 0, 0

    def _matmat(self, X):
        self.forward += X.shape[1]
        return self.A @ X

    def _rmatmat(self, X):
        self.backward += X.shape[1]
        return self.A.conj().T @ X


class Metered:
    """An array on disk that knows how many times it has been read through."""

    def __init__(self, A):
        self.A, self.shape, self.dtype, self.chunks, self.passes = A, A.shape, A.dtype, None, 0

    def __getitem__(self, key):
        self.passes += self.A[key].size / self.A.size
        return self.A[key]


def by_entries(A):
    return EntryMatrix(lambda i, j: A[np.ix_(i, j)], A.shape)


def reusing(A):
    """A matvec that returns the same buffer each time, and scribbles on its argument."""
    buffer = np.empty(len(A), np.result_type(A, np.float32))

    def matvec(v):
        buffer[:] = A @ v.ravel()
        if v.flags.writeable:
            v[:] = 7
        return buffer

    return matvec


def solver(A):
    return LinearOperator(A.shape, reusing(A), reusing(A.conj().T), dtype=A.dtype)


class Solver(LinearOperator):
    def __init__(self, A, dtype):
        super().__init__(dtype, A.shape)
        self.forward, self.backward = reusing(A), reusing(A.conj().T)

    def _matvec(self, v):
        return self.forward(v)

    def _rmatvec(self, v):
        return self.backward(v)


class Store:
    """A chunked array that lends its one buffer to each reader."""

    def __init__(self, A, chunks):
        self.A, self.shape, self.dtype, self.chunks = A, A.shape, A.dtype, chunks
        self.buffer = np.empty(A.size, A.dtype)

    def __getitem__(self, key):
        part = self.A[key]
        self.buffer[: part.size] = part.ravel()
        return self.buffer[: part.size].reshape(part.shape)


def one_dimensional(A):
    """Like an FFT along the last axis, it takes an (n, 1) column for n vectors, without a word."""

    def product(M):
        return lambda v: M @ np.roll(np.roll(v, 1), -1, axis=-1)

    return LinearOperator(A.shape, product(A), product(A.conj().T), dtype=A.dtype)


def _read_only(A, rng):
    A.flags.writeable = False
    return A


def _chunks(A, rng):
    return tuple(int(rng.integers(1 + side // 4, side + 1)) for side in A.shape)


def _with_duplicates(A, rng):
    """Unsorted CSR in which some entries are split in two, or for booleans repeated."""
    rows, columns = np.nonzero(A)
    values, twice = A[rows, columns], np.flatnonzero(rng.random(len(rows)) < 0.5)
    second = values[twice]
    if A.dtype != bool:
        second = second // 2 if A.dtype.kind in "iu" else second / 2
        values[twice] -= second
    rows, columns = np.append(rows, rows[twice]), np.append(columns, columns[twice])
    order = np.lexsort((rng.random(len(rows)), rows))
    starts = np.searchsorted(rows[order], np.arange(len(A) + 1))
    return sp.csr_array((np.append(values, second)[order], columns[order], starts), shape=A.shape)


def _memmap(A, rng):
    with tempfile.TemporaryFile() as file:
        mapped = np.memmap(file, A.dtype, "w+", shape=A.shape, order=rng.choice(["C", "F"]))
    mapped[:] = A
    return mapped


def _hdf5(A, rng):
    chunks = _chunks(A, rng) if rng.random() < 0.5 else None
    return h5py.File(io.BytesIO(), "w").create_dataset("A", data=A, chunks=chunks)


def _dask(A, rng):
    import dask.array

    cuts = (np.sort(rng.integers(0, side + 1, 2)) for side in A.shape)
    sides = (np.diff([0, *cut, side]).tolist() for cut, side in zip(cuts, A.shape, strict=True))
    return dask.array.from_array(A, tuple(map(tuple, sides)))


def _sparse_dask(A, rng):
    return _dask(A, rng).map_blocks(sp.csr_matrix, meta=sp.csr_matrix((0, 0), dtype=A.dtype))


def _xarray(A, rng):
    import xarray

    return xarray.DataArray(A)


def _duck(A, rng):
    forward, backward = reusing(A), reusing(A.conj().T)
    return SimpleNamespace(shape=A.shape, dtype=A.dtype, matvec=forward, rmatvec=backward)


# Each takes an array that it may keep, and a generator.
ARRAYS = {
    "C order": lambda A, rng: A,
    "Fortran order": lambda A, rng: np.asfortranarray(A),
    "strided": lambda A, rng: np.repeat(np.repeat(A, 2, 0), 3, 1)[::2, ::3],
    "window": lambda A, rng: np.pad(A, 2, constant_values=1)[2:-2, 2:-2],
    "reversed": lambda A, rng: A[::-1, ::-1].copy()[::-1, ::-1],
    "byte-swapped": lambda A, rng: A.astype(A.dtype.newbyteorder()),
    "read-only": _read_only,
    "frame": lambda A, rng: pd.DataFrame(A),
}
SPARSE = {
    "CSR": lambda A, rng: sp.csr_array(A),
    "CSC": lambda A, rng: sp.csc_matrix(A),
    "COO": lambda A, rng: sp.coo_array(A),
    "duplicates": _with_duplicates,
}
OPERATORS = {
    "operator": lambda A, rng: aslinearoperator(A),
    "solver": lambda A, rng: solver(A),
    "solver class": lambda A, rng: Solver(A, A.dtype),
    "transposed solver": lambda A, rng: solver(A.T).T,
    "duck": _duck,
    "1-D only": lambda A, rng: one_dimensional(A),
}
STORED = {
    "memmap": _memmap,
    "HDF5": _hdf5,
    "store": lambda A, rng: Store(A, _chunks(A, rng)),
    "dask": _dask,
    "xarray": _xarray,
    "sparse dask": _sparse_dask,
}
FORMS = ARRAYS | SPARSE | OPERATORS | STORED
# Apart from the others, since the default does not read all of it.
ENTRIES = {"entries": lambda A, rng: by_entries(A)}
