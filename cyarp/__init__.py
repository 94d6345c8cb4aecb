"""Subset selection and interpolative decomposition by adaptive randomized pivoting.

The algorithms are those of E. N. Epperly, "Adaptive randomized pivoting and volume sampling",
arXiv:2510.02513. Start with `row_id`, or with `arp` if you know the author's MATLAB code.
"""

from importlib.util import find_spec as _find_spec

if _find_spec("cyarp._kernels.dense") is None:
    raise ImportError(
        f"{__path__[0]} is cyarp's source folder, which holds no compiled kernels. Install the "
        "package with `pip install .`, then start Python from another directory (or with "
        "`python -P`), so that the source folder does not hide the installed one."
    )
try:
    from ._kernels import blas as _blas  # noqa: F401
except TypeError as _error:  # Cython found other signatures in SciPy than those that it compiled
    raise ImportError(
        "cyarp was built for a SciPy whose BLAS integers have another width (32 or 64 bits), so "
        "rebuild it against this one: `pip install --force-reinstall --no-deps "
        "--no-build-isolation .`"
    ) from _error

from ._api.batch import column_id_batch, row_id_batch
from ._api.cur import CUR, cur
from ._api.decompositions import column_id, row_id, select_columns, select_rows
from ._api.deim import deim
from ._api.incremental_qr import IncrementalQR
from ._api.kernels import kernel_matrix
from ._api.load import GuessWarning, load
from ._api.mirror import (
    acc_rpqr,
    arp,
    incremental_qr,
    random_sparse,
    rejection_rpqr,
    rejection_sample,
    rpqr_ck,
    sketchy_pivoting,
    sparsestack,
    sqcolnorms,
)
from ._api.nystrom import Nystrom, nystrom
from ._api.plotting import plot_errors
from ._api.regression import ActiveFit, active_lstsq
from ._api.results import ColumnID, RowID, ToleranceWarning
from ._api.sampling import dpp_sample, volume_sample
from ._base.loaded import LoadedMatrix
from ._base.threads import get_num_threads, set_num_threads
from ._sources.entries import EntryMatrix

__version__ = "0.4.0"

__all__ = [
    "CUR",
    "ActiveFit",
    "ColumnID",
    "EntryMatrix",
    "GuessWarning",
    "IncrementalQR",
    "LoadedMatrix",
    "Nystrom",
    "RowID",
    "ToleranceWarning",
    "acc_rpqr",
    "active_lstsq",
    "arp",
    "column_id",
    "column_id_batch",
    "cur",
    "deim",
    "dpp_sample",
    "get_num_threads",
    "incremental_qr",
    "kernel_matrix",
    "load",
    "nystrom",
    "plot_errors",
    "random_sparse",
    "rejection_rpqr",
    "rejection_sample",
    "row_id",
    "row_id_batch",
    "rpqr_ck",
    "select_columns",
    "select_rows",
    "set_num_threads",
    "sketchy_pivoting",
    "sparsestack",
    "sqcolnorms",
    "volume_sample",
]

# Pickles name a class by its module, and must outlast any reshuffle of the private ones.
for _public in map(globals().get, __all__):
    if isinstance(_public, type):
        _public.__module__ = __name__
