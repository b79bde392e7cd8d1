"""Reads the arguments, runs a subcommand, and turns any failure into one message."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import NoReturn

import symrisk
from symrisk.cli import check_command, eval_command, explain_command, plot, table
from symrisk.errors import LimitError, ParseError, SymriskError
from symrisk.reading.commas import collected_warnings

# Each has NAME, SUMMARY, add_arguments(parser), and run(options), which gives the exit status.
COMMANDS = (eval_command, check_command, explain_command, table, plot)

ERROR_STATUS = 2
_INTERRUPTED_STATUS = 130
_CLOSED_PIPE_STATUS = 141


class _ArgumentParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments") and "--" not in message:
            message += "; put the whole expression in quotes"
        raise ParseError(f"{message}; see '{self.prog} --help'")


def _version() -> str:
    try:
        return getattr(symrisk, "__version__", None) or metadata.version("symrisk")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _build_parser() -> argparse.ArgumentParser:
    parser = _ArgumentParser(prog="symrisk", description="Exact answers in actuarial risk theory.")
    parser.add_argument("--version", action="version", version=f"symrisk {_version()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        subparser = commands.add_parser(
            command.NAME,
            help=command.SUMMARY,
            description=command.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    return parser


def _shield_minus(argument: str) -> str:
    """A space before `-log(2)` keeps argparse from taking it for an option."""
    is_option = argument in ("-", "-h") or argument.startswith("--")
    return f" {argument}" if argument.startswith("-") and not is_option else argument


def _run(arguments: Sequence[str]) -> int:
    try:
        options = _build_parser().parse_args([*arguments[:1], *map(_shield_minus, arguments[1:])])
    except SystemExit as finished:  # --help and --version
        return int(finished.code or 0)
    with collected_warnings() as doubts:
        try:
            status = int(options.run(options))
        except (RecursionError, MemoryError):
            raise LimitError(
                "the problem is too large or too deeply nested; make it smaller"
            ) from None
        except SymriskError as error:
            return _fail(". Note that ".join([str(error), *doubts]))
    for doubt in doubts:
        print(f"symrisk: warning: {doubt}", file=sys.stderr)
    return status


def _fail(message: str) -> int:
    print(f"symrisk: error: {' '.join(message.split())}", file=sys.stderr)
    return ERROR_STATUS


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and give its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack Greek letters
    digit_limit = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)  # an exact answer may have more digits than Python will print
    try:
        status = _run(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return _INTERRUPTED_STATUS
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return _CLOSED_PIPE_STATUS
    except (SymriskError, OSError) as error:
        return _fail(str(error))
    except Exception as error:
        return _fail(f"a bug in symrisk stopped the command ({type(error).__name__}: {error})")
    finally:
        sys.set_int_max_str_digits(digit_limit)
