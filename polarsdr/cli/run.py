"""Run a flowgraph until its source ends, a limit is reached, or Ctrl-C."""

import argparse
import json
import re
import sys
from typing import TYPE_CHECKING, Any

from polarsdr.cli.code_arguments import add_code_arguments, given_code_options, option_name
from polarsdr.cli.signal_handler import SignalHandler
from polarsdr.cli.status import StatusLine, Summary, summary_text
from polarsdr.flowgraphs import document

if TYPE_CHECKING:
    from polarsdr.flowgraphs.loader import Flowgraph

# Each option reaches every stage that has an argument of its name. One without a metavar is a flag.
_OPTIONS = {
    "limits": {
        "frames": ("COUNT", "stop after this many frames"),
        "duration": ("TIME", "stop after streaming for this long: 10s, 30min, or inf"),
        "budget": ("TIME", "each frame's time from arrival to publication, such as 2ms"),
    },
    "decoding": {
        "decoder": (
            "NAME[:KEY=VALUE,...]",
            "the variant (default adaptive); see `polarsdr decoders`",
        ),
        "list_size": (
            "PATHS",
            "the longest list (default auto: 8, and more for frames that fail, "
            "with a CRC of over 16 bits)",
        ),
        "variant_file": ("FILE", "a Python file with variants of your own"),
        "workers": ("COUNT", "threads that decode (default 1)"),
    },
    "input and output": {
        "input": (
            "FILE",
            "a recording to receive; or to send, a file, a folder, -, udp://, kiss:// or tcp://",
        ),
        "output": (
            "FILE",
            "for received bytes a file, -, DIR/, udp://, kiss:// or tcp://; or a recording",
        ),
        "format": ("NAME", "a recording's format, if its name does not tell"),
        "realtime": ("", "replay a recording at its sample rate"),
        "recorded_time": ("", "give frames the time at which they were recorded"),
        "record": ("DIR", "record every frame's telemetry as Parquet"),
        "keep": ("AGE|SIZE", "delete the oldest files of --record beyond this: 30d, 2GB or both"),
        "metrics": ("[HOST:]PORT", "serve /metrics for Prometheus (default host 127.0.0.1)"),
        "save_iq": ("FILE", "save the radio's samples as SigMF"),
        "overwrite": ("", "let an output replace a file"),
        "append": ("", "add to the end of --output and --log-messages"),
        "allow_loss": ("", "exit with status 0 although --output lacks something that was sent"),
        "address": ("ADDRESS", "the samples' ZeroMQ endpoint (default tcp://127.0.0.1:5555)"),
        "publish": (
            "ADDRESS",
            "where others may subscribe to frames, messages and telemetry (default: only you)",
        ),
        "pdu": ("ADDRESS", "also send the messages, or else the good frames, as GNU Radio PDUs"),
    },
    "emulator": {
        "ebn0": ("DB", "Eb/N0 per payload bit (default 2)"),
        "seed": ("NUMBER", "settles the payloads and the noise (default 0)"),
    },
    "packet link": {
        "mode": (
            "NAME",
            "bpsk-1/4, bpsk-1/2 (default), qpsk-1/2, qpsk-3/4, format-0; or auto",
        ),
        "repair": ("SHARE", "add this share of repair frames (default 10%% for files, else 0)"),
        "repair_span": ("TIME", "the longest that a repair delays packets (default 200ms)"),
        "max_delay": ("TIME", "drop packets that have waited this long (default 1s for UDP)"),
        "log_messages": ("FILE", "write a JSON line for each message, or - for standard output"),
        "link_id": ("TEXT", "the sender's callsign or name; a receiver then delivers only that"),
    },
    "two-way modem": {
        "kiss": ("ADDRESS", "one KISS port for both directions, such as kiss://127.0.0.1:8001"),
        "tx_device": ("ARGS", "the radio that sends, if it is not --device"),
        "tx_frequency": ("HZ", "the frequency to send on, if it is not --frequency"),
        "tx_gain": ("DB", "the gain to send with, if it is not --gain"),
        "duty_cycle": ("SHARE", "the most of the time that it sends, such as 10%%"),
        "max_transmission": ("TIME", "the longest that it sends at a stretch (default 1s)"),
        "persistence": ("0..255", "it takes a clear slot with a chance of (this + 1) / 256"),
        "slot_time": ("TIME", "between two such chances"),
        "tx_delay": ("TIME", "filler before the first frame, while other radios get ready"),
        "full_duplex": ("", "send without listening first"),
    },
    "radio and signal": {
        "device": ("ARGS", "SoapySDR device arguments, such as driver=rtlsdr"),
        "frequency": ("HZ", "the centre frequency, such as 433.92M"),
        "gain": ("DB", "the radio's gain, or auto"),
        "antenna": ("NAME", "the radio's antenna port"),
        "channel": ("NUMBER", "the radio's or the recording's channel"),
        "ppm": ("PPM", "corrects the radio's oscillator"),
        "sample_rate": ("HZ", "samples per second, such as 2.4M"),
        "symbol_rate": ("HZ", "symbols per second; without it the emulator runs flat out"),
        "offset": ("HZ", "the signal's distance from the centre"),
        "swap_iq": ("", "the samples' I and Q are swapped, so that the spectrum is mirrored"),
        "doppler": ("FILE", "lines of Unix time and offset in Hz, to take out of the signal"),
        "scs": ("15k|30k", "5G's subcarrier spacing (default both)"),
        "sync_word": ("HEX", "frames follow this word, such as 1ACFFC1D"),
        "scrambler": ("NAME", "after the sync word: ccsds, dvb, pn9, or x^8+x^4+x^3+x^2+1 etc."),
    },
}
# If nothing takes one of these, the user would miss data or get the wrong data.
_ESSENTIAL = {"input", "output", "record", "save_iq", "device", "sync_word", "scrambler", "pdu"}
_ESSENTIAL |= {"doppler", "link_id", "swap_iq", "log_messages", "kiss", "keep", "metrics"}
_ESSENTIAL |= {"tx_device", "tx_frequency", "tx_gain", "duty_cycle", "max_transmission"}
_EPILOG = """Numbers take k, M and G. Times take us, ms, s, min and h, and a bare number is seconds.
An address is tcp://HOST:PORT, ipc://PATH or a port on loopback; port * picks a free one.
--duration counts from the end of start-up. Giving it, --frames or --input drops the
limits in the flowgraph's [run] table.

Ctrl-C, SIGTERM and SIGHUP end a run in good order. A third signal, a second or more after
the first, breaks that off. A start-up that is stuck ends within four seconds.
Set POLARSDR_TRACEBACK=1 to see the tracebacks of errors.

examples:
  polarsdr run loopback --ebn0 1.5 --list-size 32
  polarsdr run loopback --symbol-rate 5M --budget 2ms --duration 10s --record runs
  polarsdr run sdr-rx --device driver=rtlsdr --frequency 433.92M --output received.bin
  polarsdr run zmq-rx --decoder pss-ds --set decoder.theta=24 --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of `polarsdr run`."""
    listing = [
        f"  {name:<10}{document.read(name).description}" for name in document.shipped_names()
    ]
    parser.usage = "%(prog)s FLOWGRAPH [options]"
    parser.description = "\n".join([f"{__doc__}\n\nflowgraphs:", *listing])
    parser.epilog = f"{_EPILOG}\n\nTo make your own flowgraph, copy one from {document.SHIPPED}"
    parser.add_argument("flowgraph", metavar="FLOWGRAPH", help="a name above, or a TOML file")
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="BLOCK.KEY=VALUE",
        help="set any key of a stage, or of link or run; may be repeated",
    )
    for title, options in _OPTIONS.items():
        group = parser.add_argument_group(title)
        for key, (metavar, text) in options.items():
            kind: Any = {"metavar": metavar} if metavar else {"action": "store_true"}
            group.add_argument(option_name(key), default=None, help=text, **kind)
    add_code_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Run the flowgraph, print its summary, and return the exit status."""
    with SignalHandler() as signal_handler, StatusLine(sys.stderr) as line:
        flowgraph = _build(args, line)
        signal_handler.watch(flowgraph)
        piped = _writes_standard_output(flowgraph, args.json)
        summary = _summary_of_run(flowgraph, line)
        try:
            if args.json:
                print(json.dumps(summary), flush=True)
            elif flowgraph.streaming or not summary["errors"]:
                print(summary_text(summary), file=sys.stderr if piped else sys.stdout, flush=True)
        finally:
            for hint in summary["hints"]:
                line.say(hint)
            for error in summary["errors"]:
                line.say(f"polarsdr: error: {error}")
    return 1 if summary["errors"] else 0


def _build(args: argparse.Namespace, line: StatusLine) -> "Flowgraph":
    from polarsdr.flowgraphs.loader import build

    def unused(key: str) -> None:
        message = f"{option_name(key)} has no use in the flowgraph {args.flowgraph}"
        if key in _ESSENTIAL:
            raise ValueError(message)
        line.warn(message)

    options = {key: getattr(args, key) for group in _OPTIONS.values() for key in group}
    if re.fullmatch(r"[1-9][\d.]*", args.budget or ""):
        line.warn(f"--budget {args.budget} is in seconds: for milliseconds, write {args.budget}ms")
    options |= given_code_options(args) | dict(map(_setting, args.set))
    return build(args.flowgraph, options, unused)


def _writes_standard_output(flowgraph: "Flowgraph", prints_json: bool) -> bool:
    """Whether a sink writes to standard output. Raises `ValueError` if two things would."""
    sinks, keys = flowgraph.config["sink"], ("output", "log_messages")
    writers = [f"{option_name(key)} -" for sink in sinks for key in keys if sink.get(key) == "-"]
    users = ["--json", *writers] if prints_json else writers
    if len(users) > 1:
        raise ValueError(f"{users[0]} and {users[1]} both need standard output: write to a file")
    return bool(writers)


def _summary_of_run(flowgraph: "Flowgraph", line: StatusLine) -> Summary:
    from polarsdr.stream.runner import RunFailed, tally_of

    try:
        return flowgraph.run(lambda: line.show(flowgraph.summary, tally_of(flowgraph)))
    except RunFailed as failure:
        return failure.summary
    finally:
        line.clear()


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not all(key.rpartition(".")):
        raise ValueError(f"--set takes BLOCK.KEY=VALUE, such as decoder.list_size=4, not {text!r}")
    return key, value
