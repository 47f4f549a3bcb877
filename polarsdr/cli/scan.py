"""Step a radio over a 5G band, and list its cells.

Then listen to one with `polarsdr run nr-rx --frequency HZ`.
"""

import argparse
import json
import sys
import time
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from polarsdr.base import checks, units
from polarsdr.cli.cell_table import cell_table
from polarsdr.cli.status import StatusLine
from polarsdr.nr.bands import BANDS, is_punctured, raster

if TYPE_CHECKING:
    from polarsdr.io.soapy.settings import RadioSettings
    from polarsdr.io.soapy.tuned_radio import Radio
    from polarsdr.modem.dsp.iq import IQ
    from polarsdr.nr.receiver import CellReceiver

_DWELL_S = 0.085  # at each step: four SSB periods, for the deep search
_TIMING_S = 0.4  # a second dwell, on a cell whose frequency the first has not settled
_SETTLING_S = 0.05  # of samples that are discarded after retuning
_PATIENCE_S = 3.0  # for a dwell's unbroken samples
_MAX_MISTUNING_HZ = 100e3  # beyond this, a radio has not reached the step
_FLAT_SHARE = 0.8  # of the sample rate, which a radio's filter is taken to pass
_RASTER_GROUP_HZ = 200e3  # the span of three adjacent raster points below 3 GHz


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr scan`."""
    parser.add_argument("--band", required=True, help="a band of FR1, such as n71, n28 or n78")
    parser.add_argument("--device", default="", metavar="ARGS", help="such as driver=rtlsdr")
    parser.add_argument("--gain", metavar="DB", help="the radio's gain, or auto")
    parser.add_argument("--antenna", metavar="NAME", help="the radio's antenna port")
    parser.add_argument("--ppm", default="0", help="corrects the radio's oscillator")
    parser.add_argument("--sample-rate", metavar="HZ", help="by default about 8M, or the most")
    parser.add_argument("--scs", metavar="15k|30k", help="by default those that the band allows")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    """Scan the band and print what was found, also if it ends early. Returns the exit status."""
    from tqdm import tqdm

    from polarsdr.blocks.cells import checked_spacings
    from polarsdr.io.soapy.settings import RadioSettings
    from polarsdr.nr.advice import crystal_advice, why_no_cell
    from polarsdr.nr.crystal import as_figures
    from polarsdr.nr.receiver import CellReceiver

    name = checks.choice("band", "n" + args.band.strip().lower().removeprefix("n"), BANDS)
    low_mhz, high_mhz, allowed = BANDS[name]
    spacings = checked_spacings(args.scs) if args.scs else tuple(1000 * scs for scs in allowed)
    points = _raster_points(low_mhz * 1e6, high_mhz * 1e6, min(spacings))
    given_ppm, line = units.number("ppm", args.ppm), StatusLine(sys.stderr)
    settings = RadioSettings(
        args.device,
        points[0],
        sample_rate=units.number("sample_rate", args.sample_rate) if args.sample_rate else None,
        gain=args.gain if args.gain in (None, "auto") else units.number("gain", args.gain),
        antenna=args.antenna,
        ppm=given_ppm,
        wanted_rate=7.68e6,
    )
    covered: set[int] = set()
    ending, status = "", 0
    with closing(_open(settings, points, line)) as radio:
        receiver = CellReceiver(radio.sample_rate, None, spacings)
        if not receiver.finder.spacings:
            raise ValueError(why_no_cell(receiver))
        steps = _steps(
            points, _FLAT_SHARE * radio.sample_rate - 240 * max(receiver.finder.spacings)
        )
        try:
            radio.stream.activate()
            for step in (bar := tqdm(steps, name, unit="step", disable=None, leave=False)):
                if _try_tuning(radio, (step[0] + step[-1]) / 2):
                    _search_step(radio, receiver, given_ppm)
                    covered.update(step)
                else:
                    ending = f"{radio.label} does not reach all of {name}"
                bar.set_postfix(
                    cells=len({each.first["pci"] for each in receiver.beam_list.records})
                )
        except KeyboardInterrupt:
            ending = "The scan was stopped"
        except OSError as error:
            ending, status = f"The radio failed ({error})", 1
    cells, parts = receiver.cells, _covered_ranges(points, covered, low_mhz * 1e6, high_mhz * 1e6)
    hints = []
    if cells:
        hints.append(crystal_advice(receiver.beam_list))
    elif covered:
        hints.append(why_no_cell(receiver, is_scan=True))
    if ending:
        ranges = " and ".join(f"{low / 1e6:.1f} to {high / 1e6:.1f} MHz" for low, high in parts)
        whole = f"{name}'s {low_mhz:g} to {high_mhz:g} MHz"
        hints.append(f"{ending}, so it covers {ranges or 'none'} of {whole}.")
    if args.json:
        found = {"band": name, "covered_hz": parts, "cells": cells, "dcis": receiver.dcis}
        print(json.dumps(found | as_figures(receiver.beam_list.crystal()) | {"hints": hints}))
    elif cells:
        print(cell_table(cells, receiver.dcis))
    for hint in hints:
        line.say(hint)
    return status


def _raster_points(low_hz: float, high_hz: float, scs_hz: int) -> list[int]:
    """The raster points, in Hz, at which an SSB fits into the band."""
    return [
        point
        for point in raster(low_hz, high_hz)
        if min(point - low_hz, high_hz - point)
        >= (72 if is_punctured(scs_hz, point) else 120) * scs_hz
    ]


def _steps(points: list[int], span_hz: float) -> list[list[int]]:
    """Group the raster points into tuning steps of `span_hz`, but at least three points wide."""
    steps = []
    while points:
        steps.append(
            [point for point in points if point - points[0] <= max(span_hz, _RASTER_GROUP_HZ)]
        )
        points = points[len(steps[-1]) :]
    return steps


def _covered_ranges(
    points: list[int], covered: set[int], low_hz: float, high_hz: float
) -> list[tuple[float, float]]:
    """The ranges in which every point is covered. They end halfway to one that is not."""
    edges = [low_hz, *((below + above) / 2 for below, above in pairwise(points)), high_hz]
    parts: list[tuple[float, float]] = []
    for point, (low, high) in zip(points, pairwise(edges), strict=True):
        if point in covered:
            if parts and parts[-1][1] == low:
                parts[-1] = parts[-1][0], high
            else:
                parts.append((low, high))
    return parts


def _open(settings: "RadioSettings", points: list[int], line: StatusLine) -> "Radio":
    """Open the radio at either end of the band, since its range may begin within it."""
    from polarsdr.io.soapy.library import RX
    from polarsdr.io.soapy.tuned_radio import Radio

    try:
        return Radio(settings, RX, line.warn)
    except ValueError as refusal:
        try:
            return Radio(replace(settings, frequency=points[-1]), RX, line.warn)
        except ValueError:
            raise ValueError(str(refusal).replace("--frequency", "the band at")) from None


def _try_tuning(radio: "Radio", centre_hz: float) -> bool:
    """Retune, and return whether the radio reached the frequency."""
    try:
        radio.retune(centre_hz)
    except ValueError:  # it is out of range, or the driver refuses it
        return False
    return abs(radio.frequency_hz - centre_hz) < _MAX_MISTUNING_HZ


def _search_step(radio: "Radio", receiver: "CellReceiver", ppm: float) -> None:
    """Search one step, and listen again for longer if a new cell's frequency is not settled."""
    from polarsdr.nr.crystal import Tuning
    from polarsdr.nr.jobs import decode_all

    records, known = receiver.beam_list.records, len(receiver.beam_list.records)
    for seconds in (_DWELL_S, _TIMING_S):
        receiver.retune(Tuning(radio.frequency_hz, None, ppm, radio.clock_ppm))
        decode_all(receiver.process(_listen(radio, seconds)))
        decode_all(receiver.flush())
        if not any(
            each.uncertainty_hz for each in receiver.beam_list.nominal_frequencies()[known:]
        ):
            break
    if not records:
        receiver.diagnosis.examine("quick")


def _listen(radio: "Radio", seconds: float) -> "IQ":
    """Read unbroken samples, after those that the radio had buffered or took while it settled."""
    import numpy as np

    samples = np.empty(round(seconds * radio.sample_rate), np.complex64)
    begun = counting_from = time.monotonic()
    stale, skipped, filled = radio.driver.buffers_kept * radio.buffer_samples, 0, 0
    while filled < len(samples):
        count, now = radio.stream.read(samples[filled:], 0.1), time.monotonic()
        if now - begun > _PATIENCE_S:
            raise OSError(f"{radio.label} gives no unbroken samples: try `polarsdr doctor`")
        if filled or (stale <= 0 and now - counting_from > _SETTLING_S):
            filled = filled + count if count > 0 else 0
            continue
        # Buffered samples come faster than their rate.
        stale, skipped = stale - max(count, 0), skipped + max(count, 0)
        if skipped > 2 * radio.sample_rate * (now - counting_from) + 2 * radio.buffer_samples:
            counting_from, skipped = now, 0
    return samples
