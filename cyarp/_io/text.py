"""From a text file, which may be compressed, to its text."""

import bz2
import codecs
import gzip
import lzma
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from .._base.validate import size_text
from .common import UserError, extra, require_memory

OVERHEAD = 6  # bytes of memory for each byte of text, at the least
HEAD_BYTES = 4096  # enough to tell a format
PIECE_BYTES = 1 << 24
MAX_RATIO, ANY_RATIO_BYTES = 250, 10**9  # a table of counts that are 99% zeros reaches about 70
MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def _open_zstd(file: IO[bytes]) -> Any:
    """Arrow's reader, unlike that of the zstandard package, notices a file that is cut short."""
    return extra("pyarrow", "unpacking zstd").input_stream(file, compression="zstd")


OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **dict.fromkeys([b"BZh%d1AY&SY" % level for level in range(1, 10)], bz2.open),
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
    b"\x50\x2a\x4d\x18": _open_zstd,  # a skippable frame, with which pzstd starts
}


def _not_text(line: int = 1) -> UserError:
    return UserError(
        "it is not in a format that cyarp reads: NumPy, MAT, Octave's text, HDF5, netCDF, Parquet, "
        ".xlsx, Matrix Market, Harwell-Boeing or a table. Only text may be compressed as a whole"
        + f". As text, it has a NUL character on line {line}"
        * (line > 1)
    )


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def unpacked(path: Path) -> bytes:
    size, head = path.stat().st_size, head_of(path)
    opener = next((OPENERS[mark] for mark in OPENERS if head.startswith(mark)), None)
    if opener is None:
        if bytes(8) in head:  # no encoding has a run of so many
            raise _not_text()
        require_memory(OVERHEAD * size, f"parsing {size_text(size)} of text")
        return path.read_bytes()
    pieces, total = [], 0
    # Its true size is known only once it has been unpacked.
    with path.open("rb") as raw, opener(raw) as file:
        while piece := file.read(PIECE_BYTES):
            if bytes(8) in piece[:HEAD_BYTES]:
                raise _not_text()
            pieces.append(piece)
            total += len(piece)
            if total > max(MAX_RATIO * raw.tell(), ANY_RATIO_BYTES):
                raise UserError(
                    f"it unpacks to over {size_text(total)}, beyond the limit of {MAX_RATIO} "
                    "times what it takes; if it is genuine, unpack it first"
                )
            require_memory(OVERHEAD * total, f"parsing even the first {size_text(total)} of it")
    return b"".join(pieces)


def _guess_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2048]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) // 4 and head.count(0) < 0.6 * len(head):
            return encoding
    return None


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """With plain line ends, and a note if the encoding had to be assumed.

    Most files are that already, and a copy would take a good part of the time of parsing them.
    """
    encoding, notes = encoding or _guess_encoding(data), []
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except LookupError:
            raise UserError(f"`encoding` must name a text encoding, got {encoding!r}") from None
        except UnicodeDecodeError as error:
            if encoding:
                place = f"at byte {error.start} (see `encoding`)"
                raise UserError(f"it is not {encoding} text {place}") from None
            text, encoding = data.decode("cp1252", errors="replace"), "cp1252"
            notes = ["not UTF-8, so assumed to be cp1252 (see `encoding`)"]
        data = text.lstrip("\ufeff").encode(errors="replace") if encoding else data
    if (at := data.find(0)) >= 0:
        raise _not_text(data.count(b"\n", 0, at) + 1)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x1a"), notes
