"""The command line: its arguments, and the one place where errors become messages."""

import io
import math
import os
import sys
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable, Sequence
from pathlib import Path

from .. import __version__
from .._api.options import ITERATIONS, METHODS
from . import about, decompose


def _whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"must be a whole number of at least {least}, got {text!r}")
        return int(text)

    return convert


def _fraction(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < 1:
        raise ArgumentTypeError(f"must be a number from 0 to below 1, got {text!r}")
    return value


def _delimiter(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1:
        raise ArgumentTypeError(f"must be one character, 'tab' or 'space', got {text!r}")
    return text


def _axis(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _add_id_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a table, or a matrix in one of many formats")
    add("-k", type=_whole(1), help="how many to select; with --rtol, at most this many")
    add("--rtol", type=_fraction, metavar="T", help="select enough for this relative error")
    add("--norm", choices=["fro", "2"], default="fro", help="the norm of --rtol; default: fro")
    add("--columns", action="store_true", help="select columns, not rows")
    add("--method", choices=list(METHODS), help="default: refined LU pivots of a sketch")
    add("--refine", action=BooleanOptionalAction, help="default: only with no method, or qr")
    for flag, verb in (("--keep", "select"), ("--exclude", "never select")):
        text = f"{verb} these: labels, or indices from 0, with commas between"
        add(flag, action="append", default=[], metavar="LIST", help=text)
    add("--oversample", type=_whole(0), default=0, metavar="P", help="further sketch columns")
    add("--power-iters", type=_whole(0), default=0, metavar="Q", help="steps of iteration")
    add("--iteration", choices=ITERATIONS, default="subspace", help="default: subspace")
    add("--seed", type=_whole(0), metavar="S", help="default: a fresh one, which is printed")
    add("--var", metavar="NAME", help="which matrix or sheet, in a file that holds several")
    add("--snapshots", type=_axis, metavar="AXIS", help="the axis of a cube that gives the columns")
    add("-o", "--output", type=Path, metavar="OUT", help="write a .npz, .mat or .csv file")
    add("--plot", type=Path, metavar="OUT.png", help="draw error against rank")
    add("--json", action="store_true", help="print the report as JSON")
    add = parser.add_argument_group("tables", "These are worked out unless given.").add_argument
    add("--header", action=BooleanOptionalAction, help="the first row names the columns")
    add("--labels", action=BooleanOptionalAction, help="the first column names the rows")
    add("--delimiter", type=_delimiter, metavar="C", help="one character, 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="C", help="the decimal mark, '.' or ','")
    add("--drop-text", action="store_true", help="leave out further columns of text")
    add("--skip", type=_whole(0), default=0, metavar="N", help="ignore the first N lines")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1250")


def _parser() -> ArgumentParser:
    parser = ArgumentParser("cyarp", description="Select the rows or columns that span a matrix.")
    parser.add_argument("--version", action="version", version=f"cyarp {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[..., None], summary: str) -> ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        own.set_defaults(run=run, parser=own)
        return own

    _add_id_arguments(command("id", decompose.run, "decompose the matrix in a file"))
    demo = command("demo", about.demo, "decompose the paper's kernel matrix")
    demo.add_argument("--side", type=_whole(1), default=100, help="the matrix has side^2 rows")
    demo.add_argument("-k", type=_whole(1), help="how many rows to select; default: 3 * side")
    command("info", about.info, "print the version, BLAS, threads and vector path")
    command(
        "matlab-path", about.matlab_path, "print the folder for MATLAB's or Octave's addpath"
    ).add_argument("--exact", action="store_true", help="with the author's shapes of idx")
    return parser


def describe(error: Exception) -> str:
    """An exception as one message for a person."""
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".rstrip(": ")
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, (ImportError, OSError, TypeError, ValueError)):
        return decompose.with_flags(str(error))
    return f"{type(error).__name__}: {error}"


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    if args.run is decompose.run and args.k is None and args.rtol is None:
        args.parser.error("give the rank with -k, or a tolerance with --rtol")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label that the terminal cannot show
    try:
        args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("cyarp: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as under `| head`; keep Python from complaining again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        print(f"cyarp: error: {describe(error)}", file=sys.stderr)
        return 1
    return 0
