"""The conventions by which programs keep a labelled matrix in an HDF5 file or a Zarr group."""

import html
import re
from collections.abc import Callable
from typing import NamedTuple


class Dialect(NamedTuple):
    """All paths are patterns. Those of labels may have `{}` for the path of the matrix, and are
    tried in the order in which they stand."""

    name: str
    marks: tuple[str, ...]  # each of these is in such a file
    matrix: str | None  # the one to read by default
    labels: dict[str, tuple[str, str]]  # for each matrix, those of its rows and of its columns
    is_transposed: bool = False
    note: str | None = None
    tidy: Callable[[str], str] = str  # for each label


TENX_NOTE = "the rows are features and the columns are barcodes, as 10x stores them"
PLAIN = Dialect("HDF5", (), None, {})
DIALECTS = (
    Dialect(
        "AnnData",
        ("obs", "var"),
        "X",
        {
            "X|layers/.*": ("obs", "var"),
            "raw/X": ("obs", "raw/var"),
            "obsm/.*": ("obs", ""),
            "varm/.*": ("var", ""),
            "obsp/.*": ("obs", "obs"),
            "varp/.*": ("var", "var"),
        },
    ),
    Dialect(
        "10x Genomics",
        (".*/barcodes", ".*/indptr"),
        None,
        {".*": ("{}/features/name {}/gene_names", "{}/barcodes")},
        note=TENX_NOTE,
    ),
    Dialect(
        "loom",
        ("matrix", "row_attrs", "col_attrs"),
        "matrix",
        {
            "matrix|layers/.*": (
                "row_attrs/(?i:gene) row_attrs/(?i:(var|gene)_?(names?|symbols?|ids?)|accession)",
                "col_attrs/(?i:cell_?id) col_attrs/(?i:(obs|cell)_?names?|barcodes?)",
            )
        },
        note="the rows are genes and the columns are cells, as loom stores them",
        tidy=lambda label: re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), label),
    ),
    Dialect(
        "GCTX",
        ("0/DATA", "0/DATA/0/matrix"),
        "0/DATA/0/matrix",
        {"0/DATA/.*": ("0/META/ROW/id", "0/META/COL/id")},
        is_transposed=True,
        tidy=str.strip,
    ),
)
