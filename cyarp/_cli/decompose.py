"""``cyarp id``: decompose the matrix in a file."""

import json
import re
import secrets
import shlex
import signal
import sys
import textwrap
import threading
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, NoReturn

from scipy.sparse import issparse

from .._api.decompositions import decomposed
from .._api.load import GuessWarning, load
from .._api.options import Arguments
from .._api.plotting import plot_errors
from .._api.results import ColumnID, RowID, ToleranceWarning
from .._base import validate
from .._base.loaded import LoadedMatrix
from .._io.common import ReadOptions, UserError, extra, require_memory, shape_text
from .._io.read import first_nonfinite
from .._io.write import RESULT_SUFFIXES, atomically, check_target, write_result
from .._sources.stores import is_stored


@contextmanager
def _status(message: str) -> Iterator[None]:
    """Name the present stage on a terminal. A pass's progress bar then draws over it."""
    if sys.stderr.isatty():
        print(f"{message} ...", end="\r", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        if sys.stderr.isatty():
            print(" " * (len(message) + 4), end="\r", file=sys.stderr, flush=True)


def _flag(keyword: re.Match[str]) -> str:
    name, value = keyword[1].replace("_", "-"), keyword[2]
    if value in (None, "True", "False"):
        return f"--{'no-' * (value == 'False')}{name}"
    return f"--{name} {shlex.quote(value.strip(chr(39)))}"


def with_flags(message: str) -> str:
    """Respell the keywords of `load` as they are typed in a shell."""
    return re.sub(rf"`({'|'.join(ReadOptions._fields)})(?:=([^`]+))?`", _flag, message)


@contextmanager
def _reported(stage: str) -> Iterator[None]:
    """A stage whose warnings go to standard error, each as one line."""
    with _status(stage), warnings.catch_warnings(record=True) as caught:
        for category in (GuessWarning, ToleranceWarning):
            warnings.simplefilter("always", category)
        yield
    for warning in caught:
        print(f"cyarp: warning: {with_flags(str(warning.message))}", file=sys.stderr)


@contextmanager
def _unwinding() -> Iterator[None]:
    """Let a scheduler's signal end the process as an exception does, so that nothing is left half
    written. At any other time it should end the process at once, even within BLAS."""

    def leave(number: int, _: object) -> NoReturn:
        print("cyarp: terminated", file=sys.stderr)
        raise SystemExit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [x for x in numbers if is_main and signal.getsignal(x) == signal.SIG_DFL]
    try:
        for number in numbers:
            signal.signal(number, leave)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _has_bars() -> bool:
    return sys.stderr.isatty() and find_spec("tqdm") is not None


def _check_size(loaded: LoadedMatrix, args: Namespace, needs_w: bool) -> None:
    """A lower bound on the working memory, so that nothing that could run is refused."""
    m, n = loaded.shape[::-1] if args.columns else loaded.shape
    k = args.k if args.rtol is None else 1
    if k > min(m, n):
        raise UserError(
            f"-k must be at most {min(m, n)} for a {shape_text(loaded.shape)} matrix, got {k}"
        )
    item = validate.working_dtype("the matrix", loaded.matrix.dtype).itemsize
    is_default = args.method is None and args.refine is not False
    is_lean = is_default or issparse(loaded.matrix) or is_stored(loaded.matrix)
    held = m * ((0 if is_lean else 2 * k + min(n, 32)) * item + 8) + n * 32 + 4 * k * k * item
    require_memory(held, task := f"decomposing a {shape_text(loaded.shape)} matrix at rank {k}")
    cure = ". Without -o, or with a .csv, the selection needs no W"
    require_memory(held + needs_w * m * k * item, task, cure)


def _subset(flag: str, lists: list[str], labels: list[str] | None) -> list[int]:
    """Whole numbers are indices, unless the file uses such numbers as labels."""
    if not lists:
        return []
    places: dict[str, list[int]] = {}
    for index, label in enumerate(labels or []):
        places.setdefault(label, []).append(index)
    numbered = any(label.isdecimal() for label in places)
    found = []
    for text in lists:
        for item in [text] if text in places else map(str.strip, text.split(",")):
            if item not in places and (numbered or not item.isdecimal()):
                expected = (
                    "a label in the file" if labels else "an index, and the file has no labels"
                )
                raise UserError(f"{flag} has {item!r}, which is not {expected}")
            found += places.get(item) or [int(item)]
    return found


def _plot(args: Namespace, matrix: Any, result: RowID | ColumnID, **options: Any) -> None:
    figure = extra("matplotlib.figure", "--plot", "cli").Figure((6.4, 4.2), layout="constrained")
    axes = plot_errors(matrix, result=result, rtol=args.rtol, ax=figure.subplots(), **options)
    axes.set_title(args.file.name, parse_math=False)
    with warnings.catch_warnings(action="ignore"):  # about glyphs that the font lacks
        atomically(args.plot, lambda file: figure.savefig(file, format="png", dpi=120))


def _print(report: dict[str, Any], is_named: bool) -> None:
    axis, chosen = report["axis"], report["labels"] or map(str, report["indices"])
    print(f"read       {shape_text(report['shape'])} from {report['file']}")
    for note in report["notes"]:
        print(f"note       {note}")
    method = report["method"] + ", refined" * report["refined"]
    method = "default" if report["refined"] and not is_named else method
    print(f"rank       {report['rank']} ({method}, seed {report['seed']})")
    print(f"route      {report['route']}")
    print(f"error      {report['error_estimate']:.3g} (relative Frobenius, estimated)")
    print(f"time       {report['seconds']:.3g} s")
    chosen = ["".join(c if c.isprintable() else repr(c)[1:-1] for c in name) for name in chosen]
    if "coordinates" in report and chosen:  # a place has spaces, so each gets a line
        print(f"{axis:11}" + f"\n{'':11}".join(chosen))
        return
    text = ", ".join(chosen) + ("" if report["labels"] else " (counting from 0)")
    wrapper = textwrap.TextWrapper(100, f"{axis:11}", " " * 11, break_on_hyphens=False)
    print(wrapper.fill(text if report["rank"] else "none"))


def run(args: Namespace) -> None:
    if args.output is not None:
        check_target(args.output, "-o", RESULT_SUFFIXES, args.file)
    if args.plot is not None:
        check_target(args.plot, "--plot", (".png",), args.file)
        extra("matplotlib", "--plot", "cli")
    seed = secrets.randbelow(2**32) if args.seed is None else args.seed
    with _reported("reading"):
        options = {name: getattr(args, name) for name in ReadOptions._fields}
        loaded = load(args.file, **options)
    needs_w = args.output is not None and args.output.suffix.lower() != ".csv"
    _check_size(loaded, args, needs_w)

    names = loaded.column_labels if args.columns else loaded.row_labels
    shared: dict[str, Any] = {
        "keep": _subset("--keep", args.keep, names),
        "exclude": _subset("--exclude", args.exclude, names),
        "progress": _has_bars(),
        "rng": seed,
    }
    norm = 2 if args.norm == "2" else "fro"
    given = Arguments.of(vars(args) | shared | {"rank": args.k, "atol": None, "norm": norm})
    start = time.perf_counter()
    with _reported("decomposing"):
        try:
            kind: Any = ColumnID if args.columns else RowID
            result = decomposed(kind, loaded.matrix, given, shared["progress"], seed, needs_w)
        except ValueError as error:
            place = first_nonfinite(loaded) if "NaN" in str(error) else None
            raise UserError(f"{args.file}: {place or error}") from None
    seconds = time.perf_counter() - start

    labels = None if names is None else [names[i] for i in result.indices]
    report = {
        "file": str(args.file),
        "shape": loaded.shape,
        "notes": list(map(with_flags, loaded.notes)),
        "axis": "columns" if args.columns else "rows",
        "rank": result.rank,
        "method": result.method,
        "refined": result.refined,
        "route": result.route,
        "seed": seed,
        "error_estimate": result.error_estimate,
        "converged": result.converged,
        "seconds": seconds,
        "indices": result.indices.tolist(),
        "labels": labels,
    }
    places = None if args.columns else loaded.row_coordinates
    if places:
        report["coordinates"] = {name: x[result.indices].tolist() for name, x in places.items()}
    try:
        with _unwinding():
            if args.output is not None:
                with _status("writing"):
                    write_result(args.output, result.indices, lambda: result.W, labels, places)
            if args.plot is not None:
                with _status("plotting"):
                    _plot(args, loaded.matrix, result, **shared)
    finally:  # the selection is not lost with a file
        if args.json:
            print(json.dumps(report))
        else:
            _print(report, args.method is not None)
