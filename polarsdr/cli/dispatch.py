"""Runs the subcommand that a command line names, and turns its errors into an exit status."""

import io
import os
import sys
import warnings
from contextlib import redirect_stdout
from importlib import import_module
from typing import TextIO, cast

from polarsdr import __version__
from polarsdr.base import checks
from polarsdr.base.terminal import PrintableStream, printable_lines
from polarsdr.cli import COMMANDS
from polarsdr.cli.parser import Parser

_EPILOG = """Try `polarsdr run loopback`. `polarsdr COMMAND --help` lists a command's options.
Exit status: 0 if finished or interrupted, 2 for a wrong call or input, 1 for a failure."""


def dispatch(words: list[str], interrupts: list[int]) -> int:
    """Run a command line, and return 0, or 2 for a wrong call or input, or 1 for a failure.

    `interrupts` holds the signals that have arrived so far.
    """
    _fill_closed_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an ASCII terminal has no µ
    warnings.formatwarning = lambda message, *_, **__: (
        f"polarsdr: warning: {printable_lines(message)}\n"
    )
    try:
        with redirect_stdout(cast(TextIO, PrintableStream(sys.stdout))):
            status = _run(words)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit fails again
        print("polarsdr: error: the output pipe was closed", file=sys.stderr)
        return 1
    except Exception as error:
        if interrupts:  # an extension module that is interrupted in its import raises its own error
            raise KeyboardInterrupt from None
        from polarsdr.stream.context import describe

        print(f"polarsdr: error: {printable_lines(describe(error))}", file=sys.stderr)
        return 2 if isinstance(error, ValueError | TypeError) else 1


def _fill_closed_streams() -> None:
    """Open closed standard streams on /dev/null, so that no file or socket takes their numbers."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
            os.set_inheritable(getattr(sys, name).fileno(), True)


def _run(words: list[str]) -> int:
    if not words or words[0].startswith("-"):
        parser = _top_parser()
        parser.parse(words[:1])
        parser.print_help(sys.stderr)
        return 2
    name = checks.choice("command", words[0], COMMANDS)
    command = import_module(f"polarsdr.cli.{name}")
    parser = Parser(prog=f"polarsdr {name}", description=command.__doc__)
    command.add_arguments(parser)
    arguments = parser.parse(words[1:])
    import numpy  # noqa: F401 (only a library that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    # Nothing here gains from BLAS's threads, which would spin on the cores that decode.
    with threadpool_limits(1, "blas"):
        return command.run(arguments)


def _top_parser() -> Parser:
    listing = "\n".join(f"  {name:<10}{job}" for name, job in COMMANDS.items())
    parser = Parser(
        prog="polarsdr",
        usage="%(prog)s COMMAND [options]",
        description="A streaming polar-code list decoder for software-defined radio.\n\n"
        f"commands:\n{listing}",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"polarsdr {__version__}")
    return parser
