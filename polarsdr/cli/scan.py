"""Step a radio over a 5G band, and list its cells.

Then listen to one with `polarsdr run nr-rx --frequency HZ`.
"""

import argparse
import json
import sys
import time
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any

from polarsdr.base import checks, units
from polarsdr.cli.cell_table import cell_table
from polarsdr.cli.status import StatusLine
from polarsdr.nr.bands import BANDS, raster

if TYPE_CHECKING:
    from polarsdr.io.soapy.tuned_radio import Radio
    from polarsdr.modem.dsp.iq import IQ

_DWELL_S, _SETTLING_S, _PATIENCE_S = 0.085, 0.05, 3.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--band", required=True, help="a band of FR1, such as n71, n28 or n78")
    parser.add_argument("--device", default="", metavar="ARGS", help="such as driver=rtlsdr")
    parser.add_argument("--gain", metavar="DB", help="the radio's gain, or auto")
    parser.add_argument("--antenna", metavar="NAME", help="the radio's antenna port")
    parser.add_argument("--ppm", default="0", help="corrects the radio's oscillator")
    parser.add_argument("--sample-rate", metavar="HZ", help="by default about 8M, or the most")
    parser.add_argument("--scs", metavar="15k|30k", help="by default those that the band allows")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from polarsdr.blocks.cells import checked_spacings
    from polarsdr.io.soapy import library
    from polarsdr.io.soapy.settings import RadioSettings
    from polarsdr.io.soapy.tuned_radio import Radio
    from polarsdr.nr.jobs import decode_all
    from polarsdr.nr.outcome import crystal_advice, median_ppm, why_no_cell
    from polarsdr.nr.receiver import CellReceiver

    name = checks.choice("band", "n" + args.band.strip().lower().removeprefix("n"), BANDS)
    low_mhz, high_mhz, allowed = BANDS[name]
    spacings = checked_spacings(args.scs) if args.scs else tuple(1000 * scs for scs in allowed)
    margin_hz = 120 * min(spacings)
    points = raster(low_mhz * 1e6 + margin_hz, high_mhz * 1e6 - margin_hz)
    given_ppm, line = units.number("ppm", args.ppm), StatusLine(sys.stderr)
    settings = RadioSettings(
        args.device,
        points[0],
        sample_rate=args.sample_rate and units.number("sample_rate", args.sample_rate),
        gain=args.gain if args.gain in (None, "auto") else units.number("gain", args.gain),
        antenna=args.antenna,
        ppm=given_ppm,
        wanted_rate=7.68e6,
    )
    cells: dict[tuple, dict[str, Any]] = {}
    dcis: list[dict[str, Any]] = []
    with closing(Radio(settings, library.RX, line.warn)) as radio, suppress(KeyboardInterrupt):
        rate = radio.sample_rate
        telling = CellReceiver(rate, None, spacings)
        if not telling.finder.spacings:
            raise ValueError(why_no_cell(telling, rate))
        radio.stream.activate()
        centres = _centres(points, 0.8 * rate - 240 * max(telling.finder.spacings))
        for centre_hz in (bar := tqdm(centres, name, unit="step", disable=None, leave=False)):
            radio.retune(centre_hz)
            receiver = CellReceiver(rate, radio.frequency_hz, spacings)
            receiver.finder.ppm = median_ppm([*cells.values()])
            decode_all(receiver.process(_listen(radio)))
            decode_all(receiver.flush())
            telling.finder.saw_pss |= receiver.finder.saw_pss
            dcis += receiver.dcis
            for cell in receiver.cells:
                key = cell["ssb_frequency_hz"], cell["pci"], cell["ssb_index"]
                cells[key] = max(cells.get(key, cell), cell, key=lambda each: each["snr_db"])
            bar.set_postfix(cells=len({key[:2] for key in cells}))
    found = [cells[key] for key in sorted(cells)]
    ppm = median_ppm(found, given_ppm)
    hint = crystal_advice(ppm) if found else why_no_cell(telling, rate)
    hint = hint.replace("--frequency, ", "").replace("`polarsdr scan`", "another band")
    if args.json:
        print(
            json.dumps(
                {"band": name, "cells": found, "dcis": dcis[:1000], "ppm": ppm, "hints": [hint]}
            )
        )
    elif found:
        print(cell_table(found, dcis))
    line.say(hint)
    return 0


def _centres(points: list[int], span_hz: float) -> list[float]:
    """Each step covers the raster points within `span_hz`, and at least a group of three."""
    centres = []
    while points:
        covered = [point for point in points if point - points[0] <= max(span_hz, 200e3)]
        centres.append((covered[0] + covered[-1]) / 2)
        points = points[len(covered) :]
    return centres


def _listen(radio: "Radio") -> "IQ":
    """Unbroken samples, after those that the radio had buffered or took while it settled."""
    import numpy as np

    samples = np.empty(round(_DWELL_S * radio.sample_rate), np.complex64)
    begun = counting_from = time.monotonic()
    skipped = filled = 0
    while filled < len(samples):
        count, now = radio.stream.read(samples[filled:], 0.1), time.monotonic()
        if now - begun > _PATIENCE_S:
            raise OSError(f"{radio.label} gives no unbroken samples: try `polarsdr doctor`")
        if filled or now - counting_from > _SETTLING_S:
            filled = filled + count if count > 0 else 0
            continue
        # Buffered samples come faster than their rate.
        skipped += max(count, 0)
        if skipped > 2 * radio.sample_rate * (now - counting_from) + 2 * radio.buffer_samples:
            counting_from, skipped = now, 0
    return samples
