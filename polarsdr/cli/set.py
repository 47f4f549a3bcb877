"""Change the settings of a receiver that is running, and print those that are then in force."""

import argparse
import json
import re
import sys
from pathlib import Path
from typing import Any

from polarsdr.base import checks
from polarsdr.base.units import format_seconds
from polarsdr.cli.status import StatusLine

_EPILOG = """keys, where the flowgraph has a stage for them:
  frequency, gain, ppm, offset, decoder, list_size, budget
Each takes what the option of `polarsdr run` takes, and budget=none ends a budget.
If one value is wrong, nothing changes.

A new decoder is built while the old one works on. Keywords that the run began with
hold again for their own variant. A new frequency or ppm costs the samples of that
moment, which count in samples_retuning. gain takes dB or auto, and replaces any gains.
A shorter budget may restart the radio's stream. sdr-modem cannot change its offset,
and its sender keeps its own gain.

examples:
  polarsdr set
  polarsdr set gain=30 decoder=sc
  polarsdr set --receiver sdr-rx-2 frequency=434.1M budget=5ms"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of `polarsdr set`."""
    parser.epilog = _EPILOG
    parser.add_argument("values", nargs="*", metavar="KEY=VALUE", help="none only prints")
    parser.add_argument(
        "--receiver", metavar="NAME", help="which of your receivers, if several run: sdr-rx-2"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object, in Hz and s")


def run(args: argparse.Namespace) -> int:
    """Send the values to the chosen receiver, and print its settings."""
    from polarsdr.io.zmq import control, private

    values = _values(args.values)
    running = private.controls_in(private.private_folder())
    if not running:
        raise OSError("none of your receivers is running on this machine")
    shows_all = not values and not args.receiver
    chosen = running if shows_all else _choose(running, args.receiver)
    in_force = {name: control.request(path, values) for name, path in chosen.items()}
    if re.fullmatch(r"[1-9][\d.]*", budget := values.get("budget", "")):
        StatusLine(sys.stderr).warn(
            f"budget={budget} is in seconds: for milliseconds, write {budget}ms"
        )
    if args.json:
        print(json.dumps(in_force))
        return 0
    for name, settings in in_force.items():
        print(f"{name}:", *(f"{key}={_text(key, value)}" for key, value in settings.items()))
    return 0


def _values(words: list[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for word in words:
        key, _, value = (part.strip() for part in word.partition("="))
        if not key or not value:
            raise ValueError(f"write KEY=VALUE, such as gain=30, not {word!r}")
        if (key := key.lower().replace("-", "_")) in values:
            raise ValueError(f"{key} is given twice")
        values[key] = value
    return values


def _choose(running: dict[str, Path], name: str | None) -> dict[str, Path]:
    """The one receiver that `name` means. A flowgraph's name is enough if only one such runs."""
    found = {
        each: path
        for each, path in running.items()
        if name in (None, each, each.rpartition("-")[0])
    }
    if name and not found:
        raise ValueError(checks.unknown("receiver", name, list(running)))
    if len(found) > 1:
        raise ValueError(f"several receivers run: give --receiver {' or '.join(found)}")
    return found


def _text(key: str, value: Any) -> str:
    from polarsdr.io.soapy.device import with_suffix

    if value is None:
        return "none"
    if key == "budget":
        return format_seconds(value).replace(" ", "")
    return with_suffix(value) if isinstance(value, float) else str(value)
