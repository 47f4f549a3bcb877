"""Measures what `list_size="auto"` gains on the link, and what it costs, beside a list of 8.

python tools/measure_long_lists.py gain [--frames 6000] [--mode qpsk-1/2]
python tools/measure_long_lists.py time
python tools/measure_long_lists.py noise [--frames 200000]
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from polarsdr import Decoder
from polarsdr.code.embedding import Code
from polarsdr.decoders.bank import DecoderBank
from polarsdr.link.format0 import link_code
from polarsdr.modem.burst.receive import FrameReceiver
from polarsdr.modem.burst.shapes import SHAPES, Shape
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import IQ

SYMBOL_RATE, SAMPLE_RATE = 250e3, 500e3
FORMAT_0 = link_code()
WAVEFORM = Waveform(FORMAT_0.n, SYMBOL_RATE)
BURST_FRAMES, RUN_FRAMES = 10, 200
STEP_DB, LOSS = 0.25, 0.01
LIST_SIZES = (8, "auto")
# Near where a list of 8 loses one frame in a hundred, from each mode's shortest frame up.
ESN0_DB = {
    "format-0": (-0.75,),
    "bpsk-1/4": (-4.0, -4.5, -4.75, -5.0),
    "bpsk-1/2": (0.0, -0.5, -0.75, -1.25),
    "qpsk-1/2": (2.5, 2.25, 1.75, 1.5),
    "qpsk-3/4": (5.5, 5.0, 4.75, 4.5),
}


@dataclass(frozen=True)
class Kind:
    mode: str
    shape: Shape | None
    code: Code
    esn0_db: float


def kinds(modes: list[str]) -> Iterator[Kind]:
    for mode in modes:
        shapes: list[Shape | None] = [shape for shape in SHAPES if shape.mode == mode]
        for shape, esn0_db in zip(shapes or [None], ESN0_DB[mode], strict=True):
            yield Kind(mode, shape, shape.code if shape else FORMAT_0, esn0_db)


def on_air(kind: Kind, esn0_db: float, rng: Generator) -> tuple[IQ, set[bytes]]:
    """A run of bursts with an offset, a clock error and phase noise; and the payloads in it."""
    modulator = Modulator(WAVEFORM, SAMPLE_RATE)
    if kind.shape:
        modulator.layout = kind.shape.layout
    payloads = rng.integers(0, 2, (RUN_FRAMES, kind.code.k), np.uint8)
    pieces = [modulator.pause(300)]
    for codewords in np.split(kind.code.encode(payloads), RUN_FRAMES // BURST_FRAMES):
        pieces += [modulator.burst(codewords), modulator.pause(int(rng.integers(200, 400)))]
    offset_hz = rng.uniform(-5e3, 5e3)
    impairment = Impairment(esn0_db, offset_hz, clock_ppm=rng.uniform(-20, 20), phase_noise_deg=0.2)
    channel = Channel(SAMPLE_RATE, SYMBOL_RATE, impairment, int(rng.integers(1 << 62)))
    return channel.process(np.concatenate(pieces)), {row.tobytes() for row in payloads}


def demodulated(samples: IQ, receiver: FrameReceiver) -> Iterator[tuple[Code, NDArray]]:
    for batch in [*receiver.process(samples), *receiver.flush()]:
        yield batch.shape.code if batch.shape else FORMAT_0, batch.llrs


def losses(kind: Kind, esn0_db: float, frames: int, rng: Generator) -> NDArray[np.float64]:
    """The share of the frames that each list size loses, the receiver's misses included."""
    banks = [DecoderBank("adaptive", {"list_size": size}) for size in LIST_SIZES]
    receiver, lost, sent = FrameReceiver(WAVEFORM, SAMPLE_RATE), np.zeros(len(banks)), 0
    while sent < frames and lost.min() < 2 * LOSS * frames:
        samples, payloads = on_air(kind, esn0_db, rng)
        batches, sent = list(demodulated(samples, receiver)), sent + RUN_FRAMES
        for index, bank in enumerate(banks):
            results = (bank.decode(code, llrs) for code, llrs in batches)
            found = {row.tobytes() for out in results for row in out.bits[out.crc_ok]}
            lost[index] += len(payloads - found)
    return np.maximum(lost, 0.5) / sent


def measure_gain(kind: Kind, frames: int, rng: Generator) -> None:
    """Steps outwards until both curves cross the loss, and interpolates their logarithms."""
    points = {kind.esn0_db: losses(kind, kind.esn0_db, frames, rng)}
    while points[max(points)].max() > LOSS:
        points[max(points) + STEP_DB] = losses(kind, max(points) + STEP_DB, frames, rng)
    while points[min(points)].min() < LOSS:
        points[min(points) - STEP_DB] = losses(kind, min(points) - STEP_DB, frames, rng)
    levels = sorted(points, reverse=True)
    curves = np.log([points[level] for level in levels]).T
    usual, auto = (np.interp(np.log(LOSS), np.sort(curve), levels) for curve in curves)
    print(f"| `{kind.mode}` | {kind.code.n} | {usual:.2f} | {auto:.2f} | {usual - auto:.2f} |")


def time_ratio(kind: Kind, esn0_db: float, frames: int, rng: Generator) -> float:
    """Of the CPU time from IQ to payloads. Each part counts with the best of three runs."""
    runs = [on_air(kind, esn0_db, rng)[0] for _ in range(frames // RUN_FRAMES)]
    receiver, best = FrameReceiver(WAVEFORM, SAMPLE_RATE), np.full(1 + len(LIST_SIZES), np.inf)
    for _ in range(3):
        started = time.thread_time()
        batches = [batch for samples in runs for batch in demodulated(samples, receiver)]
        seconds = [time.thread_time() - started]
        for size in LIST_SIZES:
            bank = DecoderBank("adaptive", {"list_size": size})
            for code, _ in batches:
                bank.passes(code)
            started = time.thread_time()
            for code, llrs in batches:
                bank.decode(code, llrs)
            seconds.append(time.thread_time() - started)
        best = np.minimum(best, seconds)
    return (best[0] + best[2]) / (best[0] + best[1])


def measure_noise(frames: int, rng: Generator) -> None:
    """Noise that is scaled to look like a promising frame, and so gets every list."""
    code, passed = SHAPES[4].code, 0
    decoder = Decoder(code, list_size="auto")
    for _ in range(frames // 1000):
        passed += decoder.decode(rng.normal(0, 4, (1000, code.n))).crc_ok.sum()
    print(f"{passed} of {frames:,} frames of noise passed lists of {decoder.schedule}")


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("what", choices=["gain", "time", "noise"])
    parser.add_argument("--mode", action="append", choices=ESN0_DB, help="default: all")
    parser.add_argument("--frames", type=int, help="the most at each Es/N0")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng, chosen = np.random.default_rng(args.seed), kinds(args.mode or list(ESN0_DB))
    if args.what == "noise":
        measure_noise(args.frames or 200_000, rng)
    elif args.what == "gain":
        print("| mode | bits | Es/N0 at 1% lost, list of 8 | auto | gain, dB |")
        for kind in chosen:
            measure_gain(kind, args.frames or 6000, rng)
    else:
        steps = (2, 0, -0.5, -1, -1.5, -2.5)
        print("| mode | bits |", *(f"{step:+} dB |" for step in steps))
        for kind in chosen:
            ratios = (time_ratio(kind, kind.esn0_db + db, args.frames or 1000, rng) for db in steps)
            print(f"| `{kind.mode}` | {kind.code.n} |", *(f"{ratio:.2f} |" for ratio in ratios))


if __name__ == "__main__":
    main()
