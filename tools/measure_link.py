"""Measures the radio link: its loss against ideal BPSK, what non-frames do to it, and its speed.

python tools/measure_link.py loss [--frames 5000] [--case baseline]
python tools/measure_link.py non-frames [--symbols 1e8]
python tools/measure_link.py speed [--beside OTHER_VERSION/bin/python] [--row small]
"""

import argparse
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from polarsdr import Decoder
from polarsdr.cli.bench import link_speed
from polarsdr.code.awgn import noisy_frames
from polarsdr.link.format0 import link_code
from polarsdr.modem.burst.receive import FrameReceiver
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.pulse import HALF_SPAN, pulse_shaper


@dataclass(frozen=True)
class Case:
    """Offset, clock error and gain are drawn afresh for each run of a few bursts."""

    esn0_db: float = -1.0
    sps: float = 4
    symbol_rate: float = 250e3
    offset: float = 0.02  # at most, in symbol rates
    drift: float = 0.0  # Hz/s, up or down
    clock_ppm: float = 100  # at most
    phase_noise_deg: float = 0.5
    n: int = 1024
    k: int = 512
    sync_symbols: int = 64
    burst: tuple[int, ...] = (1, 1, 1, 3) * 3  # frames in each burst of a run


SLOW = Case(symbol_rate=9600, sps=25, offset=5.2)
CASES = {
    "baseline": Case(),
    "single-frames": Case(burst=(1,) * 15),
    "long-bursts": Case(burst=(50,)),
    "2-sps": Case(sps=2, offset=0.32),
    "2.5-sps": Case(sps=2.5, offset=0.5),
    "8-sps": Case(sps=8, offset=0.5),
    "9600-at-2.4M": replace(SLOW, sps=250),
    "doppler": replace(SLOW, offset=5, drift=150),
    "500-ppm": Case(clock_ppm=500),
    "phase-walk-2": Case(phase_noise_deg=2),
    "n-256": Case(n=256, k=128, esn0_db=1),
    "n-2048": Case(n=2048, k=1024),
    "low-rate": Case(n=2048, k=512, esn0_db=-4, sync_symbols=128),
}


def information_bits(llrs_of_zeros: NDArray) -> float:
    """Per symbol. LLRs of the wrong scale count against it."""
    return 1 - np.logaddexp(0, -llrs_of_zeros).mean(dtype=np.float64) / np.log(2)


def ideal_esn0_db(bits: float) -> float:
    """Where coherent BPSK carries that much."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    esn0_db = np.arange(-10, 8, 0.01)
    mean = 4 * 10 ** (esn0_db[:, None] / 10)
    lost = np.logaddexp(0, -mean - np.sqrt(2 * mean) * nodes) @ weights / weights.sum()
    return np.interp(bits, 1 - lost / np.log(2), esn0_db)


def send_bursts(
    case: Case, waveform: Waveform, codewords: NDArray[np.uint8], rng: Generator
) -> tuple[IQ, NDArray[np.float64]]:
    """Impaired samples, and where each frame starts in them."""
    rate = case.sps * case.symbol_rate
    modulator = Modulator(waveform, rate)
    pieces, starts = [], []
    for burst in np.split(codewords, np.cumsum(case.burst)[:-1]):
        pieces.append(np.zeros(int(rng.uniform(0, 1500) * case.sps), np.complex64))
        first = sum(map(len, pieces)) + HALF_SPAN * case.sps
        starts += list(first + np.arange(len(burst)) * waveform.frame_symbols * case.sps)
        pieces.append(modulator.burst(burst))
    pieces.append(np.zeros(int(1200 * case.sps), np.complex64))
    impairment = Impairment(
        esn0_db=case.esn0_db,
        offset_hz=rng.uniform(-1, 1) * case.offset * case.symbol_rate,
        drift_hz_per_s=rng.choice([-1, 1]) * case.drift,
        clock_ppm=rng.uniform(-1, 1) * case.clock_ppm,
        phase_noise_deg=case.phase_noise_deg,
        gain_db=rng.uniform(-40, 40),
        dc=3,
    )
    channel = Channel(rate, case.symbol_rate, impairment, seed=int(rng.integers(1 << 62)))
    samples = channel.process(np.concatenate(pieces))
    return samples, np.array(starts) / (1 + impairment.clock_ppm * 1e-6)


def measure_loss(name: str, frames: int, rng: Generator) -> None:
    case = CASES[name]
    code = link_code(n=case.n, k=case.k)
    decoder = Decoder(code, "fast-sscl", list_size=8)
    waveform = Waveform(case.n, case.symbol_rate, sync_symbols=case.sync_symbols)
    receiver = FrameReceiver(waveform, case.sps * case.symbol_rate)
    total: dict[str, float] = defaultdict(int)
    while total["sent"] < frames:
        payloads = rng.integers(0, 2, (sum(case.burst), code.k), np.uint8)
        codewords = code.encode(payloads)
        samples, starts = send_bursts(case, waveform, codewords, rng)
        total["sent"] += len(starts)
        for batch in [*receiver.process(samples), *receiver.flush()]:
            distances = np.abs(batch.start[:, None] - starts)
            true = distances.min(axis=1) < case.sps
            total["false"] += (~true).sum()
            if true.any():
                which, llrs = distances.argmin(axis=1)[true], batch.llrs[true]
                result = decoder.decode(llrs)
                total["found"] += len(which)
                total["right"] += (result.crc_ok & (result.bits == payloads[which]).all(1)).sum()
                total["bits"] += len(which) * information_bits(llrs * (1 - 2.0 * codewords[which]))

    sent = int(total["sent"])
    loss_db = case.esn0_db - ideal_esn0_db(total["bits"] / total["found"])
    ideal = [ideal_errors(decoder, case.esn0_db - less, sent, rng) for less in (0, 0.2)]
    print(
        f"| {name} | {sent} | {loss_db:.2f} | {sent - total['found']} | {total['false']} "
        f"| {sent - total['right']} | {ideal[0]} | {ideal[1]} |",
        flush=True,
    )


def ideal_errors(decoder: Decoder, esn0_db: float, frames: int, rng: Generator) -> int:
    ebn0_db, errors = esn0_db + 10 * np.log10(decoder.code.n / decoder.code.k), 0
    for first in range(0, frames, 2000):
        payloads, llrs = noisy_frames(decoder.code, ebn0_db, min(2000, frames - first), rng)
        result = decoder.decode(llrs)
        errors += (~result.crc_ok | (result.bits != payloads).any(axis=1)).sum()
    return errors


def non_frame(kind: str, symbols: int, rng: Generator) -> IQ:
    """A stretch of something else at 2 samples per symbol, with its own frequency and level."""
    if kind == "silence":
        return np.full(2 * symbols, rng.choice([0, 0.004 - 0.004j]), np.complex64)
    if kind == "bpsk":
        clean = pulse_shaper(2).process(rng.choice([-0.5, 0.5], symbols + 8))
    else:
        clean = np.full(2 * symbols, 0.5 * (kind == "carrier"), np.complex64)
    impairment = Impairment(
        esn0_db=float(rng.choice([-4, -1, 2, 6, 15, 40])),
        offset_hz=rng.uniform(-0.3, 0.3) * 250e3,
        gain_db=rng.uniform(-40, 40),
    )
    return Channel(500e3, 250e3, impairment, seed=int(rng.integers(1 << 62))).process(clean)


def measure_non_frames(kind: str, symbols: int, rng: Generator) -> None:
    decoder = Decoder(link_code(), "fast-sscl", list_size=8)
    receiver = FrameReceiver(Waveform(decoder.code.n, 250e3), 500e3)
    stretch, found, good = 100_000, 0, 0
    for _ in range(symbols // stretch):
        for batch in receiver.process(non_frame(kind, stretch, rng)):
            found += len(batch)
            good += decoder.decode(batch.llrs).crc_ok.sum()
    print(f"| {kind} | {symbols // stretch * stretch} | {found} | {good} |", flush=True)


def measure_speed(name: str, pythons: list[str], rounds: int) -> None:
    """The best value of each version. They take turns, so that a slow spell hits them all."""
    row = link_speed.ROWS[name]
    commands = [[python, "-P", link_speed.__file__, name] for python in pythons]
    turns = [[float(subprocess.check_output(each)) for each in commands] for _ in range(rounds)]
    values = (np.min if row.unit == "cores" else np.max)(turns, axis=0)
    print(f"| {row.name}, {row.unit} | {' | '.join(f'{value:,.5g}' for value in values)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["loss", "non-frames", "speed"])
    parser.add_argument("--case", action="append", choices=CASES, help="default: all")
    parser.add_argument("--frames", type=int, default=5000, help="in each case")
    parser.add_argument("--symbols", type=float, default=1e8, help="of each kind of non-frame")
    parser.add_argument("--beside", action="append", default=[], help="another version's Python")
    parser.add_argument("--row", action="append", choices=link_speed.ROWS, help="default: all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.what == "speed":
        print(f"| work | {' | '.join(['this version', *args.beside])} |")
        for name in args.row or link_speed.ROWS:
            measure_speed(name, [sys.executable, *args.beside], args.rounds)
    elif args.what == "loss":
        print("| case | frames | loss, dB | missed | false | errors | ideal | ideal, 0.2 dB less |")
        for name in args.case or CASES:
            measure_loss(name, args.frames, np.random.default_rng(args.seed))
    else:
        print("| input | symbols | sent to the decoder | good frames |")
        for kind in ("noise", "silence", "carrier", "bpsk"):
            measure_non_frames(kind, int(args.symbols), np.random.default_rng(args.seed))


if __name__ == "__main__":
    main()
