"""What the packet link loses, and its airtime. `benchmarks.air` makes and receives the signals."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.air import FORMAT_0, Air, Bursts, FrameKind
from benchmarks.definition import Rows, benchmark
from polarsdr.link import Receiver, Transmitter
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import IQ

_TARGET_LOSS, _STEP_DB, _MOST_STEPS = 0.01, 0.25, 24
# The Es/N0 in dB at which the search starts, for each mode and length in coded bits.
_START_DB = {
    "bpsk-1/2": {256: -0.25, 512: -1.0, 896: -1.25, 2048: -1.5},
    "bpsk-1/4": {512: -4.25, 1024: -4.75, 1792: -5.0, 2048: -5.0},
    "qpsk-1/2": {512: 2.25, 896: 2.0, 2048: 1.5, 4096: 1.25},
    "qpsk-3/4": {512: 5.0, 896: 4.75, 2048: 4.5, 4096: 4.25},
    FORMAT_0: {1024: -1.25},
}
_MODES = [mode for mode in _START_DB if mode != FORMAT_0]

_SLOW = Air(symbol_rate=9600, samples_per_symbol=5)
# Each case's air, and its Es/N0 in dB for format 0 and for qpsk-1/2.
_REAL_AIR = {
    "carrier, +10 dB": (Air(background={"interferer_db": 10, "interferer_hz": 40e3}), 5, 5),
    "adjacent carrier": (
        replace(_SLOW, background={"interferer_db": 20, "interferer_hz": 8e3}),
        6,
        6,
    ),
    "impulses": (Air(background={"impulse_rate": 1 / 2000}), 4, 4),
    "drift": (Air(1200, 8, path={"drift_hz_per_s": 50}), 6, 6),
    "frequency steps": (replace(_SLOW, wander_hz=lambda t: 150 * np.floor(t / 0.37 + 0.3)), 15, 15),
    "key-up chirp": (
        replace(_SLOW, burst_frames=1, wander_hz=lambda t: 300 * np.exp(-t / 0.005)),
        15,
        15,
    ),
    "500 ppm": (Air(path={"clock_ppm": 500}), 0, 2.5),
    "Rician fading": (Air(path={"fading_hz": 150, "rician_k_db": 3}), 12, 12),
    "Rayleigh fading": (Air(path={"fading_hz": 150}), 14, 14),
    **{
        f"echo, delay {delay}": (Air(path={"echo_db": -6, "echo_symbols": delay}), -0.5, 2.1)
        for delay in (1, 1.5, 2, 3)
    },
}


def level_at_target(loss_at: Callable[[float], float], start_db: float) -> float:
    """The Es/N0 in dB at which the falling `loss_at` crosses 1%, by log-linear interpolation."""
    level_db, loss = start_db, loss_at(start_db)
    step_db = _STEP_DB if loss > _TARGET_LOSS else -_STEP_DB
    for _ in range(_MOST_STEPS):
        next_loss = loss_at(level_db + step_db)
        if (next_loss > _TARGET_LOSS) != (loss > _TARGET_LOSS):
            return level_db + step_db * math.log(_TARGET_LOSS / loss) / math.log(next_loss / loss)
        level_db, loss = level_db + step_db, next_loss
    raise RuntimeError(f"the loss does not cross 1% between {start_db} and {level_db} dB")


def _sensitivity_db(kind: FrameKind, frames: int) -> float:
    bursts = Bursts(kind, Air(samples_per_symbol=2, burst_frames=1), frames)

    def loss_at(esn0_db: float) -> float:
        return max(bursts.lost(esn0_db), 0.5) / bursts.frames  # a logarithm needs more than 0

    return level_at_target(loss_at, _START_DB[kind.mode][kind.n])


@benchmark("count", "mode, coded bits")
def sensitivity(quick: bool) -> Rows:
    """The Es/N0 at which `file-rx` loses 1% of each kind of frame, with its default decoder.

    Each frame is a burst of its own at 2 samples a symbol, with an offset of up to 5% of the symbol
    rate and a clock error of up to 50 ppm. Missed frames count as lost. A point has 3,000 frames,
    so a level is good to about 0.05 dB.
    """
    for mode, lengths in _START_DB.items():
        for n in lengths:
            level_db = _sensitivity_db(FrameKind(mode, n), 100 if quick else 3000)
            yield f"`{mode}`, {n}", {"Es/N0, dB": round(level_db, 2)}


@benchmark("count", "impairment")
def real_air(quick: bool) -> Rows:
    """The frames of 1,000 that `file-rx` loses to each impairment, in bursts of five.

    The symbol rate is 250k unless another is named, and the dB at the end of a line is the Es/N0.
    - A carrier in the band is 10 dB above the signal; 5 dB.
    - The adjacent carrier is 20 dB above a signal of 9,600 symbols/s, and 8 kHz from it; 6 dB.
    - Impulses hit one sample in 2,000, at 40 dB above the signal; 4 dB.
    - The drift is 50 Hz/s, at 1,200 symbols/s; 6 dB.
    - The steps are of 150 Hz, and the chirp of 300 Hz fades in 5 ms, at 9,600 symbols/s; 15 dB.
    - The clock error of 500 ppm is tried 1 dB above the level at which L=8 loses 1% in clean air.
    - Fading has a Doppler spread of 150 Hz. Rician has K = 3 dB; 12 dB. Rayleigh has 14 dB.
    - The echo is at −6 dB, and its delay is in symbols. The direct signal is 0.5 dB above the level
      at which L=8 loses 1% in clean air.
    """
    kinds = FrameKind(FORMAT_0, 1024), FrameKind("qpsk-1/2", 4096)
    for label, (air, *levels_db) in _REAL_AIR.items():
        cells = {
            f"`{kind.mode}`": Bursts(kind, air, 20 if quick else 1000).lost(esn0_db)
            for kind, esn0_db in zip(kinds, levels_db, strict=True)
        }
        yield label, cells


def _stream(transmitter: Transmitter, count: int, size: int) -> IQ:
    """Random packets, as a sender sends them when all are waiting."""
    rng = np.random.default_rng(0)
    packets = [rng.bytes(size) for _ in range(count)]
    if hasattr(transmitter, "modulate_stream"):
        return transmitter.modulate_stream(packets)
    return np.concatenate([transmitter.modulate(packet) for packet in packets])


@benchmark("count", "mode")
def streams(quick: bool) -> Rows:
    """The airtime of small packets, and the packets that fades take in spite of repair.

    The airtime is the symbols for each of 1,000 waiting packets of 32 bytes. The fades silence 10
    ms in every 200, of 120 packets of 200 bytes that are sent with 50% of repair at 10 dB.
    """
    rate, symbol_rate, count = 1e6, 250e3, 100 if quick else 1000
    for mode in _MODES:
        samples = len(_stream(Transmitter(rate, symbol_rate, mode=mode), count, 32))
        faded = _stream(Transmitter(rate, symbol_rate, mode=mode, repair="50%"), 120, 200)
        faded[(np.arange(len(faded)) / rate + 0.077) % 0.2 < 0.01] = 0
        receiver = Receiver(rate, symbol_rate)
        arrived = receiver.push(Channel(rate, symbol_rate, Impairment(10)).process(faded))
        arrived += receiver.flush()
        symbols = round(samples * symbol_rate / rate / count)
        yield f"`{mode}`", {"symbols a packet": symbols, "lost to fades": 120 - len(arrived)}
