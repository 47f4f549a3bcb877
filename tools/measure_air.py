"""Measures each mode's sensitivity, and how both link formats fare in real air.

python tools/measure_air.py modes [--frames 4000] [--all-sizes]
python tools/measure_air.py air [--frames 200] [--mode qpsk-1/2] [--case NAME]
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from polarsdr import Decoder
from polarsdr.code.awgn import noisy_frames
from polarsdr.link.format0 import link_code
from polarsdr.modem.burst.receive import FrameReceiver
from polarsdr.modem.burst.shapes import MODES, SHAPES, Shape
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import phasors


@dataclass(frozen=True)
class Air:
    esn0_db: float
    more: dict[str, float] = field(default_factory=dict)  # keys of `Impairment`
    symbol_rate: float = 250e3
    sps: float = 4
    burst: int = 5  # frames
    wander_hz: Callable[[NDArray], NDArray] | None = None  # from the seconds into a burst


_SLOW = Air(15, symbol_rate=9600, sps=5)
CASES = {
    "carrier": Air(5, {"interferer_db": 10, "interferer_hz": 40e3}),
    "near-carrier": replace(_SLOW, esn0_db=6, more={"interferer_db": 20, "interferer_hz": 8e3}),
    "impulses": Air(6, {"impulse_rate": 1 / 4000}),
    "more-impulses": Air(4, {"impulse_rate": 1 / 2000}),
    "drift": Air(6, {"drift_hz_per_s": 50}, symbol_rate=1200, sps=8),
    "steps": replace(_SLOW, wander_hz=lambda t: 150 * np.floor(t / 0.37 + 0.3)),
    "fast-chirp": replace(_SLOW, burst=1, wander_hz=lambda t: 300 * np.exp(-t / 0.005)),
    "slow-chirp": replace(_SLOW, burst=1, wander_hz=lambda t: 300 * np.exp(-t / 0.03)),
    "fades": Air(12, {"fading_hz": 150, "rician_k_db": 3}),
    "deep-fades": Air(14, {"fading_hz": 150}),
}


def frames_lost(air: Air, shape: Shape | None, frames: int, seed: int = 0) -> int:
    """Of format 0 without a shape. Each burst has its own offset, clock and gain."""
    rng, rate = np.random.default_rng(seed), air.sps * air.symbol_rate
    code, waveform = shape.code if shape else link_code(), Waveform(1024, air.symbol_rate)
    decoder, modulator = Decoder(code), Modulator(waveform, rate)
    modulator.layout = shape.layout if shape else waveform.layout
    receiver, good = FrameReceiver(waveform, rate), 0
    for first in range(0, frames, air.burst):
        sent = rng.integers(0, 2, (min(air.burst, frames - first), code.k), np.uint8)
        samples = modulator.burst(code.encode(sent))
        if air.wander_hz:
            samples *= phasors(air.wander_hz(np.arange(len(samples)) / rate).cumsum() / rate)
        impairment = Impairment(
            air.esn0_db,
            offset_hz=rng.uniform(-0.05, 0.05) * air.symbol_rate,
            clock_ppm=rng.uniform(-50, 50),
            gain_db=rng.uniform(-40, 0),
            **air.more,
        )
        channel = Channel(rate, air.symbol_rate, impairment, int(rng.integers(1 << 62)))
        silence = int(rng.uniform(0, 600) * air.sps), int(300 * air.sps)
        for found in [
            *receiver.process(channel.process(np.pad(samples, silence))),
            *receiver.flush(),
        ]:
            if found.shape == shape:
                good += int((decoder.decode(found.llrs).bits[:, None] == sent).all(axis=2).sum())
    return frames - good


def at_one_percent(lost_at: Callable[[float], float], esn0_db: float) -> float:
    """The Es/N0 at which the share of lost frames falls through 1%, sought from a lower one."""
    before = lost_at(esn0_db)
    while (after := lost_at(esn0_db := esn0_db + 0.25)) > 0.01:
        before = after
    return esn0_db - 0.25 * math.log(0.01 / max(after, 1e-3)) / math.log(before / max(after, 1e-3))


def ideal_esn0_db(shape: Shape, frames: int) -> float:
    code, decoder = shape.code, Decoder(shape.code)
    gain_db = 10 * math.log10(code.k / code.n * MODES[shape.mode][0])

    def lost_at(esn0_db: float) -> float:
        sent, llrs = noisy_frames(code, esn0_db - gain_db, frames)
        return float((decoder.decode(llrs).bits != sent).any(axis=1).mean())

    return at_one_percent(lost_at, gain_db + {1: 0.25, 2: 1.0, 3: 2.25}[MODES[shape.mode][1]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["modes", "air"])
    parser.add_argument("--frames", type=int)
    parser.add_argument("--mode", choices=MODES)
    parser.add_argument("--case", choices=[*CASES, "echo"], action="append")
    parser.add_argument("--all-sizes", action="store_true")
    args = parser.parse_args()
    shapes = [shape for shape in SHAPES if args.mode in (None, shape.mode)]
    if args.what == "modes":
        frames = args.frames or 4000
        for shape in shapes if args.all_sizes else shapes[3::4]:
            ideal = ideal_esn0_db(shape, frames)
            lost = frames_lost(Air(ideal + 0.25), shape, frames) / frames
            print(f"{shape.mode}, n={shape.n}: ideal {ideal:.2f} dB; {lost:.2%} lost at 0.25 more")
        return
    chosen, frames = shapes[-1] if args.mode else None, args.frames or 200
    for name in args.case or [*CASES, "echo"]:
        if name in CASES:
            print(f"{name}: {frames_lost(CASES[name], chosen, frames)} of {frames} lost")
            continue
        clean = ideal_esn0_db(chosen, 1000) + 0.1 if chosen else -1.0
        for delay in (1, 1.5, 2, 3):  # the echo adds 1 dB of power, which counts as a cost too
            air = Air(clean + 1.5 - 0.97, {"echo_db": -6, "echo_symbols": delay})
            lost = frames_lost(air, chosen, frames)
            print(f"echo {delay} symbols late, 1.5 dB above {clean:.1f}: {lost} of {frames} lost")


if __name__ == "__main__":
    main()
