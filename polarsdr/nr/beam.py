"""Follows one cell's blocks of one index, and decodes its MIB."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.nr import bands
from polarsdr.nr.block import Place, Sighting, cancel, sight
from polarsdr.nr.jobs import Job, pbch_code
from polarsdr.nr.mib import Broadcast, mib_fields
from polarsdr.nr.ofdm import PERIOD_S, PREFIX, Capture
from polarsdr.nr.sequences import pbch_scrambler, whole_block

MAX_PPM = 50
_HIDES_OTHERS_DB = -3.0
_MOST_MISSES, _MOST_FAILURES = 50, 8  # in a row; failures count only before the first MIB


class Beam:
    """`place` is that of the next block. `nominal_hz` is its offset, where the user gave one."""

    def __init__(
        self,
        pci: int,
        version: int,
        place: Place,
        frequency_hz: float | None,
        nominal_hz: float | None,
        clock: float,
    ) -> None:
        self.pci, self.version, self.place, self.clock = pci, version, place, clock
        self._frequency_hz, self._nominal_hz = frequency_hz, nominal_hz
        self.facts: dict[str, Any] = {}  # once it has a MIB
        self.cancels = True  # its decoded blocks, for the sake of other cells
        self.anchor: tuple[float, Broadcast] | None = None  # its last good block
        self._sightings = self._misses = self._failures = self._period = 0
        self._failed: deque[tuple[int, NDArray[np.float32]]] = deque(maxlen=3)
        self._l_max = bands.usual_l_max(place.scs_hz, frequency_hz)

    @property
    def is_lost(self) -> bool:
        if self.facts:
            return self._misses > _MOST_MISSES
        return self._failures > _MOST_FAILURES or self._misses > (8 if self._sightings > 1 else 2)

    def skip(self, rate: float) -> None:
        self.place = replace(
            self.place, start=self.place.start + PERIOD_S * rate * (1 + self.clock)
        )
        self._period += 1

    def receive(self, capture: Capture, doubt: float = 0.0) -> Iterator[Job]:
        """Take the next block."""
        doubt = min(max(doubt, 1 / 64 + self._misses / 100 + (self._sightings < 3) / 50), 0.3)
        seen = sight(capture, self.place, self.pci, self.version, doubt)
        if seen and not self._sightings:  # the search knew the place only roughly
            seen = sight(capture, seen.place, self.pci, self.version, 1 / 64) or seen
        if seen:
            self._follow(seen, capture.rate)
            yield from self._decode(seen, capture)
        self._misses = 0 if seen else self._misses + 1
        self.skip(capture.rate)

    def _follow(self, seen: Sighting, rate: float) -> None:
        self._sightings += 1
        old, count = self.place, min(self._sightings, 12)
        late = seen.place.start - old.start
        if count > 1:
            self.clock += late / (PERIOD_S * rate * (1 + self._misses)) / max(count - 1, 2)
        share = max(1 / count, min(10 ** (seen.snr_db / 10) / 4, 0.5))
        offset_hz = old.offset_hz + share * (seen.place.offset_hz - old.offset_hz)
        self.place = Place(seen.place.start, offset_hz, old.scs_hz)

    def _decode(self, seen: Sighting, capture: Capture) -> Iterator[Job]:
        body = capture.rate / self.place.scs_hz
        span = seen.place.start - PREFIX * body, seen.place.start + (4 + 3 * PREFIX) * body
        readings = self.place.offset_hz, seen.snr_db, seen.level_dbfs
        # With four blocks to a burst, the version's top bit is the half frame.
        indices = [self.version % self._l_max]
        if self.version >= 4 and not self.facts:
            indices.append(self.version % (12 - self._l_max))
        for llrs in self._sums(seen.llrs):
            for index in indices:
                signs = 1 - 2 * pbch_scrambler(self.pci, index).astype(np.float32)
                yield (
                    job := Job(pbch_code(), llrs * signs, seen.points, self.pci, *span, *readings)
                )
                if job.bits is not None:
                    self._note(Broadcast.from_payload(job.bits, self.pci), index, seen, span[0])
                    self._failed.clear()
                    if self.cancels and seen.snr_db > _HIDES_OTHERS_DB:
                        word = pbch_code().encode(job.bits)
                        cancel(
                            capture, self.place, whole_block(self.pci, self.version, index, word)
                        )
                    return
        self._failures += 1
        self._failed.append((self._period, seen.llrs))

    def _sums(self, llrs: NDArray[np.float32]) -> Iterator[NDArray[np.float32]]:
        """The block alone, and then with those before it, for each place in their 80 ms."""
        yield llrs
        for phase in (3, 2, 1):
            earlier = [(self._period - at, each) for at, each in self._failed]
            parts = [
                each * _change(self.pci, phase - age, phase)
                for age, each in earlier
                if age <= phase
            ]
            if parts:
                yield llrs + sum(parts)

    def _note(self, broadcast: Broadcast, index: int, seen: Sighting, first_sample: float) -> None:
        self.anchor = seen.place.start, broadcast
        if not self.facts:
            if self.version >= 4 or broadcast.half_frame:
                self._l_max = 8 if index == self.version else 4
            self._nominal_hz, self._on_raster = self._nominal(seen)
            self.facts = {
                "pci": self.pci,
                "scs_hz": self.place.scs_hz,
                "l_max": self._l_max,
                "ssb_index": index,
                "start_sample": round(first_sample),
                **mib_fields(broadcast),
                "pbch_payload_hex": np.packbits(broadcast.to_payload(self.pci)).tobytes().hex(),
                "ssb_offset_hz": round(self._nominal_hz),
                "ssb_frequency_hz": self._frequency_hz
                and round(self._frequency_hz + self._nominal_hz),
                "snr_db": seen.snr_db,
                "blocks": 0,
            }
        facts = self.facts
        error_hz = self.place.offset_hz - facts["ssb_offset_hz"]
        facts["blocks"] += 1
        facts["cfo_hz"] = round(error_hz, 1)
        facts["snr_db"] = round(
            facts["snr_db"] + (seen.snr_db - facts["snr_db"]) / min(facts["blocks"], 4), 2
        )
        facts["level_dbfs"] = round(seen.level_dbfs, 1)
        facts["ppm"] = (
            round(-error_hz / facts["ssb_frequency_hz"] * 1e6, 2) if self._on_raster else None
        )

    def _nominal(self, seen: Sighting) -> tuple[float, bool]:
        """The offset that the block is meant to have, and whether that is beyond guessing."""
        centre_hz, offset_hz, scs_hz = self._frequency_hz, seen.place.offset_hz, seen.place.scs_hz
        if self._nominal_hz is not None:
            return self._nominal_hz, bool(centre_hz)
        heard_hz = (centre_hz or 0) + offset_hz
        slack = heard_hz * MAX_PPM * 1.1e-6 + scs_hz / 4
        if not centre_hz or not (points := bands.raster(heard_hz - slack, heard_hz + slack)):
            return 15_000 * round(offset_hz / 15_000), False
        # Raster points can be closer than a crystal's error. Each has its own step of phase.
        doubt = 0.01 + 0.025 * 10 ** (-seen.snr_db / 20)

        def misfit(point: int) -> float:
            step = (seen.step + point * (1 + PREFIX) / scs_hz + 0.5) % 1 - 0.5
            return min((step / doubt) ** 2, 25) + 4 * math.log1p(
                abs(point - heard_hz) / heard_hz * 5e5
            )

        return min(points, key=misfit) - centre_hz, True


@lru_cache(maxsize=256)
def _change(pci: int, before: int, after: int) -> NDArray[np.float32]:
    """The signs that turn a block into a later one of its 80 ms, whatever its MIB."""
    words = [
        pbch_code().encode(Broadcast(0, 2 * phase).to_payload(pci)) for phase in (before, after)
    ]
    return 1 - 2 * (words[0] ^ words[1]).astype(np.float32)
