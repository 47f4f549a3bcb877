"""The `polarsdr` command. Each subcommand is a module here, with `add_arguments` and `run`."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from polarsdr import __version__
from polarsdr.base import checks
from polarsdr.cli.parser import Parser

COMMANDS = {
    "run": "run a shipped flowgraph by name, or your own by path",
    "monitor": "watch a running flowgraph in a browser",
    "report": "turn recordings and sweeps into an HTML report",
    "simulate": "sweep error rate and complexity over Eb/N0 and decoders",
    "bench": "measure speed and memory",
    "devices": "list radios",
    "decoders": "list the decoder variants and their parameters",
    "gnuradio": "install or remove the blocks for GNU Radio Companion",
}
_EPILOG = """Try `polarsdr run loopback`. `polarsdr COMMAND --help` lists a command's options.
Exit status: 0 if finished or interrupted, 2 for a wrong call or input, 1 for a failure."""


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # Nothing here needs BLAS, whose threads would spin on the cores that decode.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an ASCII terminal has no µ
    warnings.formatwarning = lambda message, *_, **__: f"polarsdr: warning: {message}\n"
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status = _run(words)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        gc.freeze()  # or the exit spends a second on the garbage of a compilation
        return 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit fails again
        print("polarsdr: error: the output pipe was closed", file=sys.stderr)
        return 1
    except Exception as error:
        from polarsdr.stream.context import describe

        print(f"polarsdr: error: {describe(error)}", file=sys.stderr)
        return 2 if isinstance(error, ValueError | TypeError) else 1
    finally:
        signal.signal(signal.SIGTERM, previous)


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
    return command.run(parser.parse(words[1:]))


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
