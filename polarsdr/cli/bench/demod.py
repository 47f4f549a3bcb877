"""The continuous demodulator and the sync-word framer: their speed, and what they lose."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polarsdr.cli.bench.suite import Figure, best_seconds
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder
from polarsdr.modem.continuous.demodulate import Demodulator
from polarsdr.modem.continuous.frame_finder import Framer
from polarsdr.modem.continuous.sync_word import parse_sync_word
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.pulse import pulse_shaper
from polarsdr.modem.dsp.scrambler import scrambling_sequence

_SYNC = parse_sync_word("1ACFFC1D")
_BATCH = 1 << 17
_ESN0_DB = -1.0
_BURST_GAP = 600  # symbols


def measure(quick: bool) -> Iterator[Figure]:
    code = PolarCode()
    for sample_rate, symbol_rate, count in ((2.4e6, 1200, 2), (48e3, 9600, 50), (1e6, 250e3, 200)):
        samples = _received(_frames(code, count).ravel(), sample_rate, symbol_rate, Impairment(3))
        yield _demodulator_speed(samples, sample_rate, symbol_rate)

    frames = _frames(code, 45 if quick else 1000)
    rng = np.random.default_rng(1)
    noise = rng.standard_normal(frames.shape, np.float32)
    stream = (frames + 0.5 * noise).ravel()
    for name, symbols in (("frames", stream), ("noise", noise.ravel())):
        yield _framer_speed(code, symbols, name)

    ideal = (frames + noise / np.sqrt(2 * 10 ** (_ESN0_DB / 10)))[:, len(_SYNC) :]
    note = f"of {len(frames)} at Es/N0 = {_ESN0_DB:g} dB"
    lost = int((~Decoder(code).decode(ideal).crc_ok).sum())
    yield Figure("frames lost, ideal receiver", lost, "frames", note)
    for name, gap in (("continuous", 0), ("one frame a burst", _BURST_GAP)):
        yield Figure(f"frames lost, {name}", _frames_lost(code, frames, gap), "frames", note)


def _demodulator_speed(samples: NDArray, sample_rate: float, symbol_rate: float) -> Figure:
    demodulator = Demodulator(sample_rate, symbol_rate)
    batches = np.split(samples, range(_BATCH, len(samples), _BATCH))
    seconds = best_seconds(lambda: [demodulator.process(batch) for batch in batches])
    name = f"demodulator, {symbol_rate:,.0f} symbols/s in {sample_rate:,.0f} samples/s"
    return Figure(name, 100 * seconds * sample_rate / len(samples), "% of a core")


def _framer_speed(code: PolarCode, symbols: NDArray, name: str) -> Figure:
    framer = _framer(code)
    batches = np.split(symbols, range(_BATCH, len(symbols), _BATCH))
    seconds = best_seconds(lambda: [framer.process(batch) for batch in batches], 3)
    return Figure(f"framer, on {name}", len(symbols) / seconds / 1e6, "Msymbols/s")


def _frames_lost(code: PolarCode, frames: NDArray, gap: int) -> int:
    """In passes of 8 s, whose carrier sweeps the whole range at 150 Hz/s, with the worst clock."""
    decoder, good = Decoder(code), 0
    per_pass = 8 * 1200 // (frames.shape[1] + gap)
    for seed, first in enumerate(range(0, len(frames), per_pass)):
        side = (-1) ** seed
        symbols = np.pad(frames[first : first + per_pass], ((0, 0), (gap, 0))).ravel()
        impairment = Impairment(_ESN0_DB, 600 * side, -150 * side, clock_ppm=5000 * side)
        samples = _received(np.pad(symbols, 32), 4800, 1200, impairment, seed)
        demodulator, framer = Demodulator(4800, 1200), _framer(code)
        for soft in (demodulator.process(samples), demodulator.flush()):
            good += int(decoder.decode(framer.process(soft.values).symbols).crc_ok.sum())
    return len(frames) - good


def _framer(code: PolarCode) -> Framer:
    return Framer(code, _SYNC, scrambling_sequence(None, None, code.n))


def _frames(code: PolarCode, count: int) -> NDArray[np.float32]:
    codewords = code.encode(np.random.default_rng(0).integers(0, 2, (count, code.k), np.uint8))
    return 1 - 2 * np.hstack([np.tile(_SYNC, (count, 1)), codewords]).astype(np.float32)


def _received(
    symbols: NDArray, sample_rate: float, symbol_rate: float, impairment: Impairment, seed: int = 0
) -> NDArray[np.complex64]:
    channel = Channel(sample_rate, symbol_rate, impairment, seed, signal_power=1)
    return channel.process(pulse_shaper(sample_rate / symbol_rate).process(symbols))
