"""Check a radio, from SoapySDR's library to the samples, and say what to do next.

It never transmits. The status is 1 if a check fails.
"""

import argparse
import json

from polarsdr.base import checks, units


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr doctor`."""
    add = parser.add_argument
    add("--device", default="", metavar="ARGS", help="such as driver=rtlsdr (default: the first)")
    add("--frequency", default="100M", metavar="HZ", help="where to listen (default 100M)")
    add("--sample-rate", metavar="HZ", help="(default: the first offered from 2M up)")
    add("--gain", metavar="DB", help="the radio's gain, or auto")
    add("--antenna", metavar="NAME", help="the radio's antenna port")
    add("--duration", default="2s", metavar="TIME", help="how long to listen (default 2s)")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    """Print each check's result, and return the exit status."""
    from polarsdr.io.soapy.checkup import check_radio
    from polarsdr.io.soapy.settings import RadioSettings

    settings = RadioSettings(
        args.device,
        units.number("--frequency", args.frequency),
        args.sample_rate and units.number("--sample-rate", args.sample_rate),
        args.gain if args.gain in (None, "auto") else units.number("--gain", args.gain),
        antenna=args.antenna,
    )
    seconds = checks.real("--duration", units.seconds("--duration", args.duration), 0.1, 3600)
    findings = []
    for finding in check_radio(settings, seconds):
        findings.append(finding)
        if not args.json:
            mark = "ok" if finding.ok else "FAULT"
            print(f"{mark:<7}{finding.check:<13}{finding.detail}", flush=True)
    ok = all(finding.ok for finding in findings)
    if args.json:
        print(json.dumps({"ok": ok, "checks": [finding._asdict() for finding in findings]}))
    elif ok:
        device = f" --device {args.device}" if args.device else ""
        print(f"\nThe radio works. Next: polarsdr run sdr-rx{device} --frequency {args.frequency}")
    else:
        print("", *(finding.advice for finding in findings if finding.advice), sep="\n")
    return 0 if ok else 1
