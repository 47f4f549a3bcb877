"""List the radios that SoapySDR finds, and what each can do."""

import argparse
import json
from typing import Any

from polarsdr.io.soapy import library
from polarsdr.io.soapy.device import (
    Device,
    DeviceChannel,
    describe_ranges,
    device_arguments,
    find_devices,
    format_arguments,
    no_device_message,
)

_DIRECTIONS = {"receive": library.RX, "transmit": library.TX}
# The keys by which drivers tell their devices apart.
_IDENTIFYING_KEYS = ("driver", "serial", "uri", "addr", "remote", "device_id")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr devices`."""
    parser.add_argument(
        "--device",
        default="",
        metavar="ARGS",
        help="look only for these, such as driver=rtlsdr (default: ask every installed driver)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    """Print each radio that is found, and return the exit status."""
    wanted = device_arguments(args.device)
    radios = [_describe(wanted | found) for found in find_devices(wanted)]
    if args.json:
        print(json.dumps({"devices": radios}))
    else:
        print("\n\n".join(map(_as_text, radios)) or no_device_message(wanted))
    return 0


def _describe(arguments: dict[str, str]) -> dict[str, Any]:
    """Open a device, and return its channels' capabilities or the error, fit for JSON."""
    choice = format_arguments(
        {key: arguments[key] for key in _IDENTIFYING_KEYS if arguments.get(key)}
    )
    radio: dict[str, Any] = {"label": arguments.get("label", choice), "device": choice}
    try:
        device = Device(arguments)
        try:
            for name, direction in _DIRECTIONS.items():
                numbers = range(device.channels(direction))
                radio[name] = [
                    _capabilities(DeviceChannel(device, direction, number)) for number in numbers
                ]
        finally:
            device.close()
    except library.RadioError as error:
        radio["error"] = str(error)
    return radio


def _capabilities(channel: DeviceChannel) -> dict[str, Any]:
    return {
        "frequency_hz": channel.ranges("getFrequencyRange"),
        "sample_rate": channel.ranges("getSampleRateRange"),
        "gain_db": [channel.gain_range()],
        "gain_stages": channel.names("listGains"),
        "antennas": channel.names("listAntennas"),
    }


def _as_text(radio: dict[str, Any]) -> str:
    lines = [radio["label"], f"  --device {radio['device']}"]
    for direction in _DIRECTIONS:
        for number, channel in enumerate(radio.get(direction, ())):
            stages = ", ".join(channel["gain_stages"]) or "fixed"
            lines += [
                f"  {direction}, --channel {number}",
                f"    --frequency    {describe_ranges(channel['frequency_hz'])}",
                f"    --sample-rate  {describe_ranges(channel['sample_rate'])}",
                f"    --gain         {describe_ranges(channel['gain_db'])} dB ({stages})",
                f"    --antenna      {', '.join(channel['antennas'])}",
            ]
    if "error" in radio:
        lines.append(f"  cannot be opened: {radio['error']}. Is it in use?")
    return "\n".join(lines)
