"""The share of one core that the 5G receiver takes to track a generated cell."""

import time
from collections.abc import Iterator

from polarsdr.cli.bench.figure import BenchFigure
from polarsdr.nr.jobs import decode_all
from polarsdr.nr.receiver import CellReceiver
from polarsdr.nr.synthesis import Cell, noise

_SAMPLE_RATE, _CENTRE_HZ, _SNR_DB = 15.36e6, 1842.5e6, 10
_LOOP_S = 0.16  # the signal that is played again and again
# The search for other cells repeats about once a minute, and costs as much as the tracking.
_LOOPS, _QUICK_LOOPS = 360, 3
_ACQUISITION_LOOPS = 2


def measure(quick: bool) -> Iterator[BenchFigure]:
    """Yield the load while it watches SIB1's slots, and every slot as `--rnti` does."""
    for slots, share, blocks in tracking_loads(quick):
        note = f"{blocks} SS/PBCH blocks decoded"
        yield BenchFigure(f"15.36 MS/s, {slots}", 100 * share, "% of a core", note)


def tracking_loads(quick: bool) -> Iterator[tuple[str, float, int]]:
    """Yield the slots that are watched, the share of a core, and the SS/PBCH blocks decoded."""
    samples = Cell().samples(_SAMPLE_RATE, _CENTRE_HZ, _LOOP_S)
    samples += noise(len(samples), _SAMPLE_RATE, 15_000, _SNR_DB, 0)
    loops = _QUICK_LOOPS if quick else _LOOPS
    for slots, rntis in (("SIB1's slots", ()), ("every slot", (0x4601,))):
        receiver = CellReceiver(_SAMPLE_RATE, _CENTRE_HZ, rntis=rntis)
        for _ in range(_ACQUISITION_LOOPS):
            decode_all(receiver.process(samples))
        started = time.process_time()
        for _ in range(loops):
            decode_all(receiver.process(samples))
        share = (time.process_time() - started) / (loops * _LOOP_S)
        yield slots, share, sum(cell["blocks"] for cell in receiver.cells)
