"""The receiver of other people's BPSK, `bpsk-rx`."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.air import ANY_PORT
from benchmarks.definition import Rows, Timed, benchmark
from polarsdr import Flowgraph, PolarCode
from polarsdr.modem.continuous.sync_word import parse_sync_word
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.pulse import pulse_shaper

#: The options with which `bpsk-rx` receives `bpsk_samples`.
BPSK_OPTIONS: dict[str, Any] = {"symbol_rate": 250e3, "sync_word": "1ACFFC1D"}


def bpsk_samples(frames: int, sample_rate: float, esn0_db: float, gap_symbols: int = 0) -> IQ:
    """Frames of the default code, each after a gap and a sync word, 3 kHz off the centre."""
    code, symbol_rate = PolarCode(), BPSK_OPTIONS["symbol_rate"]
    codewords = code.encode(np.random.default_rng(0).integers(0, 2, (frames, code.k), np.uint8))
    bits = np.hstack([np.tile(parse_sync_word(BPSK_OPTIONS["sync_word"]), (frames, 1)), codewords])
    symbols = np.pad(1 - 2 * bits.astype(np.float32), ((0, 0), (gap_symbols, 0)))
    clean = pulse_shaper(sample_rate / symbol_rate).process(np.pad(symbols.ravel(), 32))
    impairment = Impairment(esn0_db, offset_hz=3e3)
    return Channel(sample_rate, symbol_rate, impairment, signal_power=1).process(clean)


def _row(frames: int, gap_symbols: int) -> dict[str, float | Timed]:
    file, rate = Path(f"bpsk-{gap_symbols}.cf32"), 1e6
    samples = bpsk_samples(frames, rate, -1, gap_symbols)
    samples.tofile(file)
    signal_s = len(samples) / rate
    options: dict[str, Any] = BPSK_OPTIONS | {"input": str(file)}

    def receive() -> dict[str, Any]:
        return Flowgraph.load("bpsk-rx", sample_rate=rate, publish=ANY_PORT, **options).run()

    load = Timed(lambda: receive()["cpu_seconds"], lambda seconds: 100 * seconds / signal_s)
    return {"lost, %": 100 * (frames - receive()["frames_ok"]) / frames, "% of a core": load}


@benchmark("timing", "frames")
def bpsk(quick: bool) -> Rows:
    """The loss and the load of `bpsk-rx` at Es/N0 = −1 dB, with 250k symbols/s in 1 MS/s.

    The frames have a 32-bit sync word. A burst is one frame with no lead-in, after 600 symbols of
    noise.
    """
    frames = 40 if quick else 500
    yield "back to back", _row(frames, 0)
    yield "in bursts", _row(frames, 600)
