"""Follows one cell's blocks of one index, and decodes its MIB."""

import cmath
import math
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.nr import bands, search
from polarsdr.nr.block import Sighting, cancel, sight
from polarsdr.nr.crystal import MAX_PPM, Carrier, Timing, Tuning
from polarsdr.nr.finder import Find
from polarsdr.nr.jobs import Job, pbch_code
from polarsdr.nr.mib import Broadcast, mib_fields
from polarsdr.nr.ofdm import PERIOD_S, PREFIX, Capture
from polarsdr.nr.roster import Entry, Roster
from polarsdr.nr.sequences import pbch_scrambler, whole_block

_HIDES_OTHERS_DB = -3.0
_MOST_MISSES, _MOST_FAILURES = 50, 8  # in a row; failures count only before the first MIB
_LONGEST_PERIOD = 8  # in 20 ms. A beam that is not back by then was moved by the gap before
# Presences: noise reaches the first about once in 100,000 sightings, and the search's guesses
# stay far below the second.
_CLEAR, _CERTAIN = 18.0, 35.0
_MOST_DOUBT = 0.3  # of a symbol: a block that is further off needs its PSS to be found
_TRACKED_PPM = 5  # how far the clock may be off once three blocks have been seen
_OFFSET_NOISE = 0.022  # of a subcarrier, in a block's frequency at 0 dB


class Beam:
    """`place` is that of the next block. `clock` is the sample clock's error, as a share."""

    def __init__(
        self, find: Find, rate: float, tuning: Tuning, roster: Roster, clock: float
    ) -> None:
        self.pci, self.version, self.clock = find.pci, find.version, clock
        self._rate, self._tuning, self._roster, place = rate, tuning, roster, find.place
        self.frequency_hz = tuning.centre_hz and tuning.centre_hz + place.offset_hz  # roughly
        is_punctured = bands.is_punctured(place.scs_hz, self.frequency_hz)
        self.place = replace(place, is_punctured=is_punctured)
        self._l_max = bands.usual_l_max(place.scs_hz, self.frequency_hz)
        self.ssb_index = self.version % self._l_max
        self.entry: Entry | None = None  # once it has a MIB
        self.cancels = True  # its decoded blocks, for the sake of other cells
        self.anchor: tuple[float, Broadcast] | None = None  # its last good block
        self.is_certain = False  # its blocks are no chance, whether they give a MIB or not
        self._sightings = self._misses = self._failures = self._period = self._seen_at = 0
        self._has_jumped = False  # over samples that it never got, and it has not been seen since
        self._failed: deque[tuple[int, NDArray[np.float32]]] = deque(maxlen=3)
        self._timing, self._timed, self._offset_variance = Timing(rate, place.scs_hz), 0, 0.0
        self._steps, self._step_weights = 0j, 0.0

    @property
    def is_lost(self) -> bool:
        if self.entry:
            return self._misses > (_LONGEST_PERIOD if self._has_jumped else _MOST_MISSES)
        return self._failures > _MOST_FAILURES or self._misses > (8 if self._sightings > 1 else 2)

    @property
    def is_missing(self) -> bool:
        return self._misses > (0 if self._has_jumped else _LONGEST_PERIOD)

    def jump_to(self, index: int) -> None:
        """On to the first block that starts after this sample."""
        early = index + self._rate / self.place.scs_hz / 28 - self.place.start
        if early > 0:
            self._skip(math.ceil(early / (PERIOD_S * self._rate * (1 + self.clock))))
            self._has_jumped = True

    def receive(self, capture: Capture) -> Iterator[Job]:
        """Take the next block."""
        seen, is_there = self._sight(capture), False
        if seen:
            # A known beam follows only what is surely its own, or noise would lead it astray.
            is_clear = seen.presence > _CLEAR
            self.is_certain |= seen.presence > (_CLEAR if self._sightings else _CERTAIN)
            if is_there := is_clear or not self.entry:
                self._follow(seen)
            if decoded := (yield from self._decode(seen, is_clear)):
                if not is_there:
                    self._follow(seen)
                self._take(*decoded, seen, capture)
                is_there = True
            elif self.entry and is_clear:
                self.entry.blocks_failed += 1
        self._misses = 0 if is_there else self._misses + 1
        self._skip(1)

    def _skip(self, periods: int) -> None:
        later = periods * PERIOD_S * self._rate * (1 + self.clock)
        self.place = replace(self.place, start=self.place.start + later)
        self._period += periods

    def _sight(self, capture: Capture) -> Sighting | None:
        place, is_new = self.place, self._sightings < 3
        unseen_s = (self._period - self._seen_at) * PERIOD_S
        doubt = unseen_s * (1.2 * MAX_PPM if is_new else _TRACKED_PPM) * 1e-6 * place.scs_hz
        doubt += 1 / 64 + self._misses / 200 + (not self._sightings) / 50
        if doubt > _MOST_DOUBT and self._has_jumped:
            rough = search.Lead(0, place.start, place.offset_hz, self.pci % 3)
            for lead in search.sharpened(capture, place.scs_hz, rough):
                if lead.sector == rough.sector and capture.holds(lead.start, place.scs_hz, 4):
                    place = replace(place, start=lead.start)
        seen = sight(capture, place, self.pci, self.version, min(doubt, _MOST_DOUBT))
        is_off = seen and abs(seen.place.start - place.start) > self._rate / place.scs_hz / 32
        if seen and (is_off or not self._sightings):  # the place was known only roughly
            return sight(capture, seen.place, self.pci, self.version, 1 / 64) or seen
        return seen

    def _follow(self, seen: Sighting) -> None:
        self._sightings += 1
        old, count, snr = self.place, min(self._sightings, 12), 10 ** (seen.snr_db / 10)
        if count > 1:
            periods = self._period - self._seen_at
            error = (seen.place.start - old.start) / (periods * PERIOD_S * self._rate)
            self.clock += error * max(periods / (periods + count), 1 / max(count - 1, 2))
        self._seen_at, self._has_jumped = self._period, False
        share = max(1 / count, min(snr / 4, 0.5))
        offset_hz = old.offset_hz + share * (seen.place.offset_hz - old.offset_hz)
        self.place = replace(seen.place, offset_hz=offset_hz)
        self._offset_variance *= (1 - share) ** 2
        self._offset_variance += (share * _OFFSET_NOISE * old.scs_hz) ** 2 / min(snr, 100)
        self._steps += snr * cmath.exp(2j * math.pi * seen.step)
        self._step_weights += snr
        self._timing.add(self._period, seen.place.start, seen.snr_db, seen.channel)

    def _decode(
        self, seen: Sighting, is_clear: bool
    ) -> Generator[Job, None, tuple[NDArray[np.uint8], int] | None]:
        """Returns the payload, and the block's index with which it was decoded."""
        readings = *self._span(seen), self.place.offset_hz, seen.snr_db, seen.level_dbfs
        # With four blocks to a burst, the version's top bit is the half frame.
        indices = [self.ssb_index]
        if self.version >= 4 and not self.entry:
            indices.append(self.version % (12 - self._l_max))
        for llrs, is_last in self._sums(seen.llrs):
            for index in indices:
                signs = 1 - 2 * pbch_scrambler(self.pci, index).astype(np.float32)
                job = Job(pbch_code(), llrs * signs, seen.points, self.pci, index, *readings)
                job.is_guess = not self.entry
                job.is_last = is_last and is_clear and not job.is_guess
                yield job
                if job.bits is not None:
                    self._failed.clear()
                    return job.bits, index
        self._failures += 1
        self._failed.append((self._period, seen.llrs))
        return None

    def _sums(self, llrs: NDArray[np.float32]) -> Iterator[tuple[NDArray[np.float32], bool]]:
        """The block alone, and then with those before it, for each place in their 80 ms.

        Each comes with whether it is the last.
        """
        earlier = [(self._period - at, each) for at, each in self._failed]
        phases = [phase for phase in (3, 2, 1) if any(age <= phase for age, _ in earlier)]
        yield llrs, not phases
        for phase in phases:
            parts = [
                each * _change(self.pci, phase - age, phase)
                for age, each in earlier
                if age <= phase
            ]
            yield llrs + sum(parts), phase == phases[-1]

    def _span(self, seen: Sighting) -> tuple[float, float]:
        body = self._rate / self.place.scs_hz
        return seen.place.start - PREFIX * body, seen.place.start + (4 + 3 * PREFIX) * body

    def _take(self, bits: NDArray[np.uint8], index: int, seen: Sighting, capture: Capture) -> None:
        """The block has passed its CRC."""
        broadcast, (first, last) = Broadcast.from_payload(bits, self.pci), self._span(seen)
        self.anchor, self.ssb_index = (seen.place.start, broadcast), index
        carrier = Carrier(
            self.place.offset_hz,
            3 * math.sqrt(self._offset_variance),
            cmath.phase(self._steps) / (2 * math.pi),
            0.01 + 0.025 / math.sqrt(self._step_weights),
            self.place.scs_hz,
        )
        if not self.entry:
            if self.version >= 4 or broadcast.half_frame:
                self._l_max = 8 if index == self.version else 4
            facts = {
                "pci": self.pci,
                "scs_hz": self.place.scs_hz,
                "l_max": self._l_max,
                "ssb_index": index,
                "start_sample": round(first),
                **mib_fields(broadcast),
                "pbch_payload_hex": np.packbits(bits).tobytes().hex(),
            }
            self.entry = self._roster.enter(facts, self._tuning, carrier)
        self.entry.tuning, self.entry.carrier = self._tuning, carrier
        self.entry.note_block(last, seen.snr_db, seen.level_dbfs)
        # The longer the line is, the less one more block changes it.
        if self._sightings - self._timed > min(self._timed // 8, 50):
            self._timed = self._sightings
            self.entry.note_timing(self._timing)
        if self.cancels and seen.snr_db > _HIDES_OTHERS_DB:
            word = pbch_code().encode(bits)
            cancel(capture, self.place, whole_block(self.pci, self.version, index, word))


@lru_cache(maxsize=256)
def _change(pci: int, before: int, after: int) -> NDArray[np.float32]:
    """The signs that turn a block into a later one of its 80 ms, whatever its MIB."""
    words = [
        pbch_code().encode(Broadcast(0, 2 * phase).to_payload(pci)) for phase in (before, after)
    ]
    return 1 - 2 * (words[0] ^ words[1]).astype(np.float32)
