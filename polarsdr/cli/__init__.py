"""The `polarsdr` command. Each subcommand is a module here, with `add_arguments` and `run`."""

# Only what loads at once: until `main` runs, Ctrl-C gives a traceback.
import gc
import sys

COMMANDS = {
    "run": "run a shipped flowgraph by name, or your own by path",
    "set": "change a running receiver's frequency, gain, decoder or budget",
    "scan": "step a radio over a 5G band, and list its cells",
    "monitor": "watch a running flowgraph in a browser",
    "report": "turn recordings and sweeps into an HTML report",
    "simulate": "sweep error rate and complexity over Eb/N0 and decoders",
    "tune": "find the cheapest decoder that loses little",
    "vectors": "write a bit-true decoder's test vectors, for hardware",
    "bench": "measure speed and memory",
    "devices": "list radios",
    "doctor": "check a radio, and say what to do next",
    "decoders": "list the decoder variants and their parameters",
    "code": "print a code's unfrozen positions",
    "gnuradio": "install or remove the blocks for GNU Radio Companion",
}


def main(argv: "list[str] | None" = None) -> int:
    """Run a command line, by default this program's own, and return its exit status."""
    interrupts: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    previous = {}
    try:
        import signal

        for number in (signal.SIGINT, signal.SIGTERM):
            if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:
                previous[number] = signal.signal(number, interrupt)
        from polarsdr.cli.dispatch import dispatch

        return dispatch(list(sys.argv[1:] if argv is None else argv), interrupts)
    except KeyboardInterrupt:
        gc.freeze()  # or the exit spends a second on the garbage of a compilation
        return 0
    finally:
        for number, handler in previous.items():
            # As a program, it is about to exit, and a late Ctrl-C would only spoil that.
            signal.signal(number, signal.SIG_IGN if argv is None else handler)
