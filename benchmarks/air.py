"""Recordings of the packet link's bursts through simulated air, and their reception."""

import bisect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr import Flowgraph
from polarsdr.link import Transmitter
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import IQ

FORMAT_0 = "format-0"
#: As `publish`, any free port on loopback. Earlier commits publish on a fixed port without it.
ANY_PORT = "*"

_RAMP_SYMBOLS = 64  # the most that a burst adds to its frames
_DISTINCT_BURSTS = 200  # further bursts repeat these with fresh noise, which is much cheaper
_MOST_OFFSET, _MOST_CLOCK_PPM = 0.05, 50  # the offset is in symbol rates
_GAP_SYMBOLS = (300, 900)


class FrameKind(NamedTuple):
    """A mode of the link, and one of its frames' lengths in coded bits."""

    mode: str
    n: int

    @property
    def symbols(self) -> int:
        """The frame's length on air, with its sync word, header and pilots."""
        if self.mode == FORMAT_0:
            return 64 + self.n
        return 128 + self.n // (2 if self.mode.startswith("qpsk") else 1) + self.n // 32


@dataclass(frozen=True)
class Air:
    """How bursts are sent. Each also gets a carrier offset, a clock error and a gap of its own.

    `path` has the keywords of `Impairment` that start anew with each burst, and `background` those
    that go on between bursts. `wander_hz` gives a further offset from the seconds into a burst.
    """

    symbol_rate: float = 250e3
    samples_per_symbol: int = 4
    burst_frames: int = 5
    path: Mapping[str, float] = field(default_factory=dict)
    background: Mapping[str, float] = field(default_factory=dict)
    wander_hz: Callable[[NDArray], NDArray] | None = None

    @property
    def sample_rate(self) -> float:
        """In samples a second."""
        return self.samples_per_symbol * self.symbol_rate


class Bursts:
    """At least `frames` frames of one kind, in packets that fill their bursts."""

    def __init__(self, kind: FrameKind, air: Air, frames: int) -> None:
        count = -(-frames // air.burst_frames)
        distinct = min(count, _DISTINCT_BURSTS)
        self._air, self._repeats = air, -(-count // distinct)
        self.frames = self._repeats * distinct * air.burst_frames
        transmitter = _transmitter(kind.mode, air)
        size, rng = _packet_size(transmitter, kind, air), np.random.default_rng(0)
        bursts = [transmitter.modulate(rng.bytes(size)) for _ in range(distinct)]
        self._samples = np.concatenate([_through_path(burst, air, rng) for burst in bursts])

    def record(self, file: Path, esn0_db: float) -> Path:
        """Write them to a .cf32 file, with noise and the rest of the background."""
        air = self._air
        channel = Channel(air.sample_rate, air.symbol_rate, Impairment(esn0_db, **air.background))
        with file.open("wb") as output:
            for _ in range(self._repeats):
                channel.process(self._samples).tofile(output)
        return file

    def receive(self, file: Path, **options: Any) -> dict[str, Any]:
        """The summary of `file-rx` on a file from `record`."""
        options |= {"sample_rate": self._air.sample_rate, "symbol_rate": self._air.symbol_rate}
        return Flowgraph.load("file-rx", input=str(file), publish=ANY_PORT, **options).run()

    def lost(self, esn0_db: float) -> int:
        """How many frames the default receiver misses or fails at this Es/N0."""
        return self.frames - self.receive(self.record(Path("air.cf32"), esn0_db))["frames_ok"]


def _transmitter(mode: str, air: Air) -> Transmitter:
    try:
        return Transmitter(air.sample_rate, air.symbol_rate, mode=mode)
    except ValueError:
        if mode != FORMAT_0:
            raise
        return Transmitter(air.sample_rate, air.symbol_rate)  # as earlier commits choose format 0


def _packet_size(transmitter: Transmitter, kind: FrameKind, air: Air) -> int:
    """The most bytes that fit a burst of these frames."""

    def burst_symbols(size: int) -> int:
        return len(transmitter.modulate(bytes(size))) // air.samples_per_symbol

    symbols, sizes = air.burst_frames * kind.symbols, range(1, air.burst_frames * kind.n // 8)
    size = bisect.bisect(sizes, symbols + _RAMP_SYMBOLS, key=burst_symbols)
    if not size or burst_symbols(size) < symbols:
        raise ValueError(f"no packet makes {air.burst_frames} frames of {kind}")
    return size


def _through_path(burst: IQ, air: Air, rng: np.random.Generator) -> IQ:
    if air.wander_hz:
        offsets_hz = air.wander_hz(np.arange(len(burst)) / air.sample_rate)
        burst = burst * np.exp(2j * np.pi * offsets_hz.cumsum() / air.sample_rate)
    drawn: dict[str, Any] = {
        "offset_hz": rng.uniform(-1, 1) * _MOST_OFFSET * air.symbol_rate,
        "clock_ppm": rng.uniform(-1, 1) * _MOST_CLOCK_PPM,
    }
    impairment = Impairment(**drawn | dict(air.path))
    channel = Channel(air.sample_rate, air.symbol_rate, impairment, int(rng.integers(1 << 62)))
    half_gap = int(rng.uniform(*_GAP_SYMBOLS) * air.samples_per_symbol / 2)
    return channel.process(np.pad(burst.astype(np.complex64), half_gap))
