"""What the libraries of on-disk and lazy arrays say about an array, each in its own way."""

import mmap
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from .._base.threads import spans
from .._base.types import DType, Indices

Key = tuple[slice, slice]
PIECE_BYTES = 8 << 20  # of a file that is read ahead, and then unmapped


def is_stored(a: object) -> bool:
    """A memmap, or an array of h5py, zarr, dask, xarray, netCDF4 or the like."""
    is_chunked = hasattr(a, "chunks") or hasattr(type(a), "chunking")
    return isinstance(a, np.memmap) or (is_chunked and hasattr(a, "shape") and hasattr(a, "dtype"))


def dtype_as_read(a: Any) -> DType:
    """A packed netCDF variable declares the type on disk, but unpacks what is read."""
    is_packed = hasattr(a, "scale_factor") or hasattr(a, "add_offset")
    dtype: DType = np.dtype((a[:1, :1] if is_packed else a).dtype)
    return dtype


def chunk_edges(a: Any) -> tuple[Indices, Indices] | None:
    """Where the chunks start along each axis, and where the last ends, if there are chunks."""
    chunks = a.chunking() if hasattr(type(a), "chunking") else getattr(a, "chunks", None)
    if chunks is None and hasattr(type(a), "encoding"):  # xarray, on a file and without dask
        chunks = [a.encoding.get("preferred_chunks", {}).get(dim) for dim in a.dims]
    if not isinstance(chunks, (tuple, list)) or len(chunks) != 2 or any(x is None for x in chunks):
        return None
    down, across = (
        np.append(np.arange(0, size, int(sides)), size)
        if isinstance(sides, Integral)
        else np.unique(np.cumsum([0, *sides]))  # dask lists every chunk, and some may be empty
        for sides, size in zip(chunks, a.shape, strict=True)
    )
    return down, across


def _moved(key: Key, origin: Key) -> tuple[slice, ...]:
    pairs = zip(key, origin, strict=True)
    return tuple(slice(x.start + at.start, x.stop + at.start) for x, at in pairs)


class _Window:
    """A block of a stored array, which is not read until it is sliced."""

    def __init__(self, a: Any, key: Key) -> None:
        self._a, self._key, self.shape = a, key, tuple(span.stop - span.start for span in key)
        if edges := chunk_edges(a):
            clipped = (side.clip(x.start, x.stop) for side, x in zip(edges, key, strict=True))
            self.chunks = [np.diff(np.unique(side)) for side in clipped]
        if hasattr(a, "read_direct"):
            self.dtype = a.dtype
            self.read_direct = lambda out, part: a.read_direct(out, _moved(part, key))

    def __getitem__(self, key: Key) -> Any:
        return self._a[_moved(key, self._key)]


def window(a: Any, key: Key) -> Any:
    return a[key] if isinstance(a, np.ndarray) else _Window(a, key)


def release(a: Any, *key: slice) -> None:
    """Unmap a memmap's pages after use, or the resident size would grow to that of the file."""
    mapping = getattr(a, "_mmap", None)
    # Dropping the pages of a copy-on-write map would discard the caller's changes.
    if mapping is None or a.mode == "c" or not hasattr(mmap, "MADV_DONTNEED"):
        return
    base = byte_bounds(np.frombuffer(mapping, np.uint8))[0]
    start, stop = (address - base for address in byte_bounds(a[key]))
    start -= start % mmap.PAGESIZE
    with suppress(OSError):  # it is only a hint, which locked pages refuse
        mapping.madvise(mmap.MADV_DONTNEED, start, stop - start)


@contextmanager
def reading_ahead(a: Any, lead: int) -> Iterator[Callable[[int], None]]:
    """Keep a contiguous memmap in the page cache, `lead` entries beyond those used so far.

    The system reads ahead only where pages are touched in order. A tile that takes a short run from
    each of many lines would wait for every one of them, so a thread touches them first. The caller
    says how many more entries it is about to use.
    """
    if not (lead and isinstance(a, np.memmap) and a.flags.forc):
        yield lambda _: None
        return
    flat, reader = a.reshape(-1, order="A"), ThreadPoolExecutor(1, "cyarp")
    pieces, wanted = spans(len(flat), PIECE_BYTES // a.itemsize)[::-1], lead

    def touch(piece: slice) -> None:
        flat[piece][:: mmap.PAGESIZE // a.itemsize].copy()
        release(flat, piece)

    def advance(count: int) -> None:
        nonlocal wanted
        wanted += count
        while pieces and pieces[-1].start < wanted:
            reader.submit(touch, pieces.pop())

    try:
        yield advance
    finally:
        reader.shutdown(cancel_futures=True)
