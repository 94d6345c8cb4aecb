"""The readers of the command, for Python."""

import os
import warnings
from numbers import Integral
from pathlib import Path

from .._base import validate
from .._base.loaded import LoadedMatrix
from .._io.common import Doubt, ReadOptions
from .._io.read import read_matrix


class GuessWarning(UserWarning):
    """`load` made a guess that may well be wrong. The message names the keyword that settles it.

    Examples
    --------
    >>> import pathlib, tempfile, warnings
    >>> with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as seen:
    ...     warnings.simplefilter("always", cyarp.GuessWarning)  # or "error", to stop a script
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("1,2,3\\n0.5,1,1.5\\n")
    ...     loaded = cyarp.load(path)
    >>> len(seen), loaded.notes
    (1, ['took the numbers on line 1 for a header; if they are data, pass `header=False`'])
    """


def _delimiter(value: str | None) -> str | None:
    if value is None:
        return None
    if isinstance(value, str):
        character = {"tab": "\t", "\\t": "\t", "space": " "}.get(value, value)
        if len(character) == 1 and character not in '"\n\r':
            return character
    raise ValueError(f"delimiter must be one character, 'tab' or 'space', got {value!r}")


def _axis(value: int | str | None) -> int | str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    raise TypeError(f"snapshots must be the number or name of an axis, got {value!r}")


def load(
    path: str | os.PathLike[str],
    *,
    var: str | None = None,
    header: bool | None = None,
    labels: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    drop_text: bool = False,
    skip: int = 0,
    encoding: str | None = None,
    snapshots: int | str | None = None,
) -> LoadedMatrix:
    """Read the matrix in a file, with its labels. The format is told from the content.

    It reads NumPy, MAT, Octave, HDF5, Zarr, AnnData, loom, 10x, netCDF, Matrix Market,
    Harwell-Boeing, Parquet, ``.xlsx``, GEO, GCT, GCTX and Orange files, and delimited tables. Text
    may be compressed. A pickle is never loaded.

    Parameters
    ----------
    path : str or path-like
        The file, or the folder of a Zarr store or of 10x's three files.
    var : str, optional
        The array or sheet, in a file that has several. The error lists them.
    header, labels : bool, optional
        Whether a table's first row names its columns, and its first column its rows.
    delimiter : str, optional
        One character, "tab" or "space". The last stands for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark.
    drop_text : bool, optional
        Leave out further columns of text, which are otherwise an error.
    skip : int, optional
        Ignore so many lines at the top.
    encoding : str, optional
        By default UTF-8, UTF-16 or UTF-32, or failing those cp1252.
    snapshots : int or str, optional
        The axis of an array that gives the columns, by its number or its dimension's name. The
        other axes are flattened into rows, which are labelled by their places, and rows that are
        missing in every snapshot are left out. An array of three or more axes needs it, unless
        it has a netCDF time axis.

    Returns
    -------
    LoadedMatrix
        Its `notes` list all that was assumed or left out.

    Raises
    ------
    ValueError
        If the content is damaged, ambiguous or too large, or has a missing value.
    ImportError
        If the format needs a library that is not installed.

    Warns
    -----
    GuessWarning
        For each note on a doubtful guess.

    See Also
    --------
    LoadedMatrix : What it returns.
    row_id : Takes that as it is, with its labels.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "genes.csv")
    ...     _ = path.write_text("gene,s1,s2\\nTP53,1,2\\nEGFR,4,8\\n")
    ...     loaded = cyarp.load(path)
    >>> list(cyarp.row_id(loaded, 1).labels)
    ['EGFR']
    """
    for name, value in (("var", var), ("encoding", encoding)):
        if not (value is None or isinstance(value, str)):
            raise TypeError(f"{name} must be a string or None, got {value!r}")
    options = ReadOptions(
        _delimiter(delimiter),
        None if decimal is None else validate.choice("decimal", decimal, (".", ",")),
        None if header is None else validate.flag("header", header, False),
        None if labels is None else validate.flag("labels", labels, False),
        validate.integer("skip", skip, 0),
        encoding,
        validate.flag("drop_text", drop_text, False),
        var,
        _axis(snapshots),
    )
    loaded = read_matrix(Path(path), options)
    for note in loaded.notes:
        if isinstance(note, Doubt):
            warnings.warn(f"{os.fspath(path)}: {note}", GuessWarning, stacklevel=2)
    loaded.notes = list(map(str, loaded.notes))
    return loaded
