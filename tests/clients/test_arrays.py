"""Other libraries' arrays. Those of the extra `clients`, and torch, are tested where installed."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray

import cyarp
from cyarp._sources import as_source
from cyarp.sklearn import ARPSelector
from helpers import assert_exact, low_rank

ROWS, COLUMNS = [f"r{i}" for i in range(30)], [f"c{j}" for j in range(20)]


@pytest.fixture
def A(rng):
    return low_rank(rng, 30, 20, 3) * (rng.random((30, 1)) < 0.5)


def assert_decomposed(given, A, is_sparse=False):
    result = cyarp.row_id(given, 3, rng=0)
    assert_exact(A, 3, result.indices, result.W)
    assert sp.issparse(as_source(given).in_memory()) == is_sparse


def assert_labelled(given, rows=ROWS):
    assert cyarp.column_id(given, 4, keep=["c7"], exclude="c0").labels[0] == "c7"
    both = cyarp.cur(given, 3)
    assert list(both.column_labels) == [COLUMNS[j] for j in both.columns]
    assert (
        both.row_labels is None
        if rows is None
        else list(both.row_labels) == [rows[i] for i in both.rows]
    )


def test_xarray(A):
    field = xarray.DataArray(A, {"station": ROWS, "time": COLUMNS})
    for given in (field, field.chunk(7)):
        assert_decomposed(given, A)
        assert_labelled(given)
    assert cyarp.row_id(xarray.DataArray(A), 1).labels is None


def test_a_sparse_frame_stays_sparse(A):
    frame = pd.DataFrame(A, ROWS, COLUMNS)
    assert_decomposed(frame.astype(pd.SparseDtype(float, 0)), A, is_sparse=True)
    assert_labelled(frame.astype(pd.SparseDtype(float, 0)))
    assert_decomposed(frame.astype(pd.SparseDtype(float, 1)), A)
    with pytest.raises(ValueError, match=r"call its fillna\(0\)"):
        cyarp.row_id(frame.replace(0, np.nan).astype(pd.SparseDtype(float)), 3)
    tall = pd.DataFrame.sparse.from_spmatrix(sp.eye_array(50_000, 200, format="csc")).fillna(0)
    tracemalloc.start()
    cyarp.column_id(tall, 3, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50_000 * 200 * 8 / 4


def test_polars(A):
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(A, COLUMNS)
    assert_decomposed(frame, A)
    assert_labelled(frame, None)
    result, selector = cyarp.column_id(frame, 3), ARPSelector(4, keep=["c7"]).fit(frame)
    assert np.allclose(result.interpolate(frame[list(result.labels)[::-1]]), A)
    assert np.allclose(
        selector.inverse_transform(frame[list(selector.get_feature_names_out())[::-1]]), A
    )
    for bad, kind, message in [
        (frame.with_columns(name=pl.lit("x")), TypeError, "its column 'name' holds"),
        (frame.with_columns(gap=pl.lit(None, float)), ValueError, "only finite"),
        (frame.lazy(), TypeError, r"call its collect\(\)"),
    ]:
        with pytest.raises(kind, match=message):
            cyarp.row_id(bad, 3)


@pytest.mark.filterwarnings("ignore")  # AnnData's own deprecations
@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix, sp.csc_matrix])
def test_anndata(form, A, tmp_path):
    anndata = pytest.importorskip("anndata")
    names = (pd.DataFrame(index=pd.Index(x, object)) for x in (ROWS, COLUMNS))
    data = anndata.AnnData(form(A), *names)
    data.write_h5ad(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    for given in (data, backed, backed.X, data[:30]):
        assert_decomposed(given, A, is_sparse=form is not np.asarray)
    assert_labelled(backed)
    backed.file.close()


def test_pydata_sparse(A):
    sparse = pytest.importorskip("sparse")
    for kind in (sparse.COO, sparse.GCXS, sparse.DOK):
        assert_decomposed(kind.from_numpy(A), A, is_sparse=True)
    assert_decomposed(xarray.DataArray(sparse.COO.from_numpy(A)), A, is_sparse=True)
    assert_decomposed(sparse.COO.from_numpy(A, fill_value=1), A)


@pytest.mark.filterwarnings("ignore::UserWarning")  # that its sparse layouts are in beta
def test_torch(A):
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(A, requires_grad=True)
    assert_decomposed(tensor, A)
    assert_decomposed((1j * tensor).conj(), -1j * A)
    for given in (tensor.to_sparse(), tensor.detach().to_sparse_csr()):
        assert_decomposed(given, A, is_sparse=True)
    result = cyarp.row_id(tensor.bfloat16(), 3)
    assert result.W.dtype == np.float32
    assert np.allclose(result.interpolate(tensor[result.indices]), A, atol=0.1)
    with pytest.raises(TypeError, match=r"call its cpu\(\)"):
        cyarp.row_id(tensor.to("meta"), 3)
