"""Other libraries' arrays: their numbers and their labels, by protocol and with no import."""

from typing import Any

import numpy as np
import scipy.sparse

from .loaded import LoadedMatrix


def is_frame(value: object) -> bool:
    """Whether this is a pandas DataFrame. It has an attribute for each of its columns, so it can
    look like anything else, and every other test here goes by the type."""
    return _has(value, "iloc", "columns")


def _has(value: object, *names: str) -> bool:
    return all(hasattr(type(value), name) for name in names)


def _require_numbers(name: str, label: Any, dtype: Any, is_numeric: bool) -> None:
    if not is_numeric:
        raise TypeError(f"{name} must hold numbers, but its column {label!r} holds {dtype}")


def _from_pandas(name: str, frame: Any) -> Any:
    dtypes = [getattr(dtype, "numpy_dtype", dtype) for dtype in frame.dtypes]
    for label, dtype in zip(frame.columns, dtypes, strict=True):
        _require_numbers(name, label, dtype, dtype.kind in "biufc")
    if dtypes and all(getattr(dtype, "fill_value", None) is not None for dtype in dtypes):
        if all(dtype.fill_value == 0 for dtype in dtypes):
            return frame.sparse.to_coo()
        if any(
            column.sparse.density < 1 and np.isnan(column.dtype.fill_value)
            for _, column in frame.items()
        ):
            raise ValueError(
                f"{name} must hold only finite numbers, but its sparse columns are "
                "NaN elsewhere: call its fillna(0)"
            )
    values = frame.to_numpy()
    if values.dtype != object:
        return values
    is_complex = any(dtype.kind == "c" for dtype in dtypes)
    return frame.astype(complex if is_complex else float).to_numpy()


def _from_dask_frame(name: str, frame: Any) -> Any:
    """This computes the lengths of its partitions."""
    dtype = unwrapped(name, frame._meta_nonempty.iloc[:1]).dtype
    return frame.astype(dtype).to_dask_array(lengths=True)


def _from_polars(name: str, frame: Any) -> Any:
    for label, dtype in frame.schema.items():
        _require_numbers(name, label, dtype, dtype.is_numeric() or dtype.to_python() is bool)
    values = frame.to_numpy()
    return values.astype(float) if values.dtype == object else values  # decimals, or a null


def _from_torch(name: str, tensor: Any) -> Any:
    if tensor.device.type != "cpu":
        raise TypeError(f"{name} must be in main memory, but is on {tensor.device}: call its cpu()")
    tensor = tensor.detach().resolve_conj().resolve_neg()
    if tensor.is_floating_point() and tensor.element_size() < 4:  # NumPy has no bfloat16
        tensor = tensor.float()
    if "sparse" not in str(tensor.layout):
        return tensor.numpy()
    tensor = tensor.to_sparse_coo().coalesce()
    if tensor.dense_dim() or tensor.dim() != 2:
        return tensor.to_dense().numpy()
    parts = tensor.values().numpy(), tuple(tensor.indices().numpy())
    return scipy.sparse.coo_array(parts, shape=tuple(tensor.shape))


def _from_pydata(array: Any) -> Any:
    is_sparse_matrix = array.ndim == 2 and array.fill_value == 0
    return array.asformat("coo").to_scipy_sparse() if is_sparse_matrix else array.todense()


def unwrapped(name: str, value: Any) -> Any:
    """The same numbers as NumPy or SciPy holds them, or else the value itself. What is sparse
    stays so, and what is dense and on disk stays there."""
    if isinstance(value, LoadedMatrix):
        return unwrapped(name, value.matrix)
    if _has(value, "to_dask_array"):
        return _from_dask_frame(name, value)
    if is_frame(value):
        return _from_pandas(name, value)
    if _has(value, "schema", "to_numpy", "get_column"):
        return _from_polars(name, value)
    if _has(value, "collect", "collect_schema"):
        raise TypeError(f"{name} is a lazy frame: call its collect()")
    if _has(value, "detach", "layout"):
        return _from_torch(name, value)
    if _has(value, "obs_names", "X"):  # AnnData
        if value.X is None:
            raise ValueError(f"{name} has no X: pass one of its layers")
        return unwrapped(name, value.X)
    if _has(value, "to_memory", "group"):  # a sparse X that AnnData has left on disk
        return value.to_memory()
    if _has(value, "asformat", "todense", "__array_function__"):
        return _from_pydata(value)
    if _has(value, "dims", "variable") and (value.chunks or _has(value.variable._data, "asformat")):
        return unwrapped(name, value.data)  # xarray, on Dask or on a sparse array
    return value


def _as_index(names: list[str]) -> Any:
    try:
        import pandas
    except ImportError:
        return np.array(names, object)
    return pandas.Index(names)


def labels(value: Any, axis: int) -> Any:
    """Those along an axis: a pandas.Index or, where there is no pandas, an array. Or None."""
    if type(value) is np.ndarray:
        return None
    if _has(value, "to_dask_array"):  # whose index is as lazy as its rows
        return value.columns if axis and value.ndim == 2 else None
    if _has(value, "iloc", "axes"):
        return value.axes[axis]
    if _has(value, "obs_names", "var_names"):
        return (value.obs_names, value.var_names)[axis]
    if _has(value, "dims", "indexes"):  # xarray
        return value.indexes.get(value.dims[axis])
    names = None
    if isinstance(value, LoadedMatrix):
        names = (value.row_labels, value.column_labels)[axis]
    elif _has(value, "schema", "get_column"):
        names = (None, value.columns)[axis]
    return None if names is None else _as_index(names)
