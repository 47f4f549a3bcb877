"""The 5G receiver on a generated cell: its sensitivity, its false alarms, and its CPU time."""

import resource
import time
from collections.abc import Iterator

import numpy as np

from polarsdr.cli.bench.suite import Figure
from polarsdr.modem.dsp.iq import IQ
from polarsdr.nr.jobs import decode_all
from polarsdr.nr.receiver import CellReceiver
from polarsdr.nr.synthesis import Cell, noise

_RATE, _CENTRE_HZ = 15.36e6, 1842.5e6


def measure(quick: bool) -> Iterator[Figure]:
    trials = 10 if quick else 40
    for name, rate, seconds, levels in (
        ("one block", 7.68e6, 0.001, (-9, -10)),
        ("one block at 2.4 MS/s", 2.4e6, 0.001, (-7, -8)),
        ("80 ms", 7.68e6, 0.08, (-12, -13)),
        ("80 ms at 2.4 MS/s", 2.4e6, 0.08, (-10, -11)),
    ):
        for snr_db in levels[: 1 if quick else 2]:
            found = mibs_found(rate, seconds, snr_db, trials)
            yield Figure(f"MIB from {name}, {snr_db} dB", 100 * found / trials, "%", f"of {trials}")

    signal = Cell(delay_s=0.011).samples(_RATE, _CENTRE_HZ, 0.08, ppm=20)
    signal += noise(len(signal), _RATE, 15_000, 10, 0)
    for name, frequency_hz in (("known", _CENTRE_HZ), ("unknown", None)):
        receiver, start = CellReceiver(_RATE, frequency_hz), time.process_time()
        for job in receiver.process(signal):
            decode_all([job])
            if job.bits is not None:
                break
        note = "15.36 MS/s, 10 dB, 20 ppm"
        yield Figure(f"first MIB, frequency {name}", time.process_time() - start, "s", note)

    signal = Cell().samples(_RATE, _CENTRE_HZ, 0.16) + noise(2 * len(signal), _RATE, 15_000, 10, 0)
    # The searches for other cells repeat about once a minute, and cost as much as the tracking.
    repeats, note = (15, "between searches") if quick else (360, "with searches for other cells")
    for name, rntis in (("SIB1's slots", ()), ("every slot", (0x4601,))):
        receiver = CellReceiver(_RATE, _CENTRE_HZ, rntis=rntis)
        _cpu_share(receiver, signal, 2)
        share = _cpu_share(receiver, signal, repeats)
        yield Figure(f"tracking at 15.36 MS/s, {name}", 100 * share, "% of a core", note)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    yield Figure("memory", peak, "MB", "the peak of this process, with its test signals")

    seconds, rate = 3 if quick else 600, 2.4e6
    receiver = CellReceiver(rate, _CENTRE_HZ)
    pool, rng = noise(1 << 23, rate, 15_000, 0, 1), np.random.default_rng(0)
    for _ in range(round(seconds * rate) >> 20):
        first, second = (pool[at:][: 1 << 20] for at in rng.integers(0, 7 << 20, 2))
        decode_all(receiver.process(first + second))
    yield Figure(
        f"false cells and DCIs in {seconds} s of noise",
        len(receiver.cells) + receiver.dci_count,
        "found",
    )


def mibs_found(rate: float, seconds: float, snr_db: float, trials: int) -> int:
    """With the raster point and the radio's error known, but not the time."""
    found = 0
    for trial in range(trials):
        cell = Cell(
            pci=trial * 101 % 1008, dci_level=0, first_sfn=8 * trial, delay_s=trial % 7 * 3.3e-5
        )
        signal = cell.samples(rate, cell.frequency_hz, seconds)
        receiver = CellReceiver(rate, cell.frequency_hz, (15_000,))
        receiver.finder.ppm = 0.0
        decode_all(receiver.process(signal + noise(len(signal), rate, 15_000, snr_db, trial)))
        decode_all(receiver.flush())
        found += [each["pci"] for each in receiver.cells] == [cell.pci]
    return found


def _cpu_share(receiver: CellReceiver, signal: IQ, repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        decode_all(receiver.process(signal))
    return (time.process_time() - start) / (repeats * len(signal) / _RATE)
