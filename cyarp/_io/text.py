"""From the bytes of a text file to its text, and the Matrix Market reader."""

import codecs
import io
import re

import scipy.io

from .common import Loaded, UserError, require_memory, shape_text

MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def _guess_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2048]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) // 4 and head.count(0) < 0.6 * len(head):
            return encoding
    return None


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its encoding had to be assumed."""
    encoding, notes = encoding or _guess_encoding(data), []
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise UserError(f"--encoding must name a text encoding, got {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise UserError(f"it is not {encoding} text at byte {error.start}") from None
        text = data.decode("cp1252", errors="replace")
        notes = ["not UTF-8, so assumed to be cp1252 (see --encoding)"]
    if "\0" in text:
        raise UserError(
            "it is not in a format that cyarp reads: .npy, .npz, .mat, HDF5, Matrix Market, "
            "CSV, TSV or GEO series matrix"
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), notes


def read_matrix_market(text: str) -> Loaded:
    if not text.lstrip().lower().startswith("%%matrixmarket"):
        raise UserError("a Matrix Market file must begin with a %%MatrixMarket line")
    body = re.search(r"^[ \t]*[^%\s]", text, re.MULTILINE)
    if body is None:
        raise UserError("it has no line that gives the size of the matrix")
    # SciPy's reader stops at the first odd character in a number, and would take 1,5 for 1.
    odd = re.compile(r"[^-+.0-9eE\s]").search(text, body.start())
    if odd is not None:
        start = text.rfind("\n", 0, odd.start()) + 1
        line, number = text[start:].partition("\n")[0], text.count("\n", 0, start) + 1
        raise UserError(f"line {number} must hold only finite numbers, got {line[:60]!r}")
    data = (text.strip() + "\n").encode()
    m, n, entries, layout, kind, _ = scipy.io.mminfo(io.BytesIO(data))
    item = 16 if kind == "complex" else 8
    size = m * n * item if layout == "array" else entries * (item + 16)
    require_memory(size, f"loading a {shape_text((m, n))} matrix")
    return Loaded(scipy.io.mmread(io.BytesIO(data), spmatrix=False))
