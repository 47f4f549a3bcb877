"""The 5G receiver, on a generated cell in white noise."""

import numpy as np

from benchmarks.definition import Rows, benchmark
from polarsdr.cli.bench import cells
from polarsdr.nr.jobs import decode_all
from polarsdr.nr.receiver import CellReceiver
from polarsdr.nr.synthesis import Cell, noise

_SCS_HZ = 15_000


def _mibs_found(rate: float, seconds: float, snr_db: float, trials: int) -> int:
    found = 0
    for trial in range(trials):
        cell = Cell(
            pci=trial * 101 % 1008, dci_level=0, first_sfn=8 * trial, delay_s=trial % 7 * 3.3e-5
        )
        samples = cell.samples(rate, cell.frequency_hz, seconds)
        receiver = CellReceiver(rate, cell.frequency_hz, (_SCS_HZ,))
        receiver.finder.ppm = 0.0
        decode_all(receiver.process(samples + noise(len(samples), rate, _SCS_HZ, snr_db, trial)))
        decode_all(receiver.flush())
        if [each["pci"] for each in receiver.cells] == [cell.pci]:
            found += 1
    return found


@benchmark("count", "MS/s")
def cell_sensitivity(quick: bool) -> Rows:
    """The trials of 100 in which the MIB is found, from one SS/PBCH block and from 80 ms.

    The SNR is for one subcarrier, and is 3 dB lower for 80 ms than for one block. The receiver
    knows the raster point and the radio's error, but not the time or the cell.
    """
    trials = 2 if quick else 100
    for rate, snr_db in ((7.68e6, -9), (2.4e6, -7)):
        found = {
            "SNR, dB": snr_db,
            "one block": _mibs_found(rate, 0.001, snr_db, trials),
            "80 ms, 3 dB weaker": _mibs_found(rate, 0.08, snr_db - 3, trials),
        }
        yield f"{rate / 1e6:g}", found


@benchmark("count", "input")
def false_cells(quick: bool) -> Rows:
    """The cells and DCIs that the receiver finds in five minutes of noise at 2.4 MS/s."""
    rate, piece, seconds = 2.4e6, 1 << 20, 1 if quick else 300
    receiver, rng = CellReceiver(rate, 1842.5e6), np.random.default_rng(0)
    for _ in range(round(seconds * rate / piece)):
        decode_all(receiver.process(noise(piece, rate, _SCS_HZ, 0, int(rng.integers(1 << 31)))))
    yield f"{seconds} s of noise", {"cells and DCIs": len(receiver.cells) + receiver.dci_count}


@benchmark("timing", "tracking at 15.36 MS/s")
def cell_tracking(quick: bool) -> Rows:
    """The load of tracking a cell for a minute, as `polarsdr bench cells` measures it."""
    for slots, share, _ in cells.tracking_loads(quick):
        yield slots, {"% of a core": 100 * share}
