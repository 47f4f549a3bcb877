"""Goes through the slots of a cell's CORESET#0, and tries their candidates."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.nr import bands
from polarsdr.nr.beam import Beam
from polarsdr.nr.blind import BlindDecoder
from polarsdr.nr.coreset import SI_RNTI, ControlRegion, Coreset
from polarsdr.nr.jobs import Job, Work, dci_code
from polarsdr.nr.ofdm import PERIOD_S, PREFIX, Capture, body_start_s
from polarsdr.nr.sequences import SUBCARRIERS

_LEAST_SI_LEVEL = 4  # TS 38.213, table 10.1-1


class _Trial(NamedTuple):
    """A candidate under one RNTI. Without `work`, it has yet to be decoded."""

    rnti: int
    payload: NDArray[np.uint8] | None = None
    work: Work | None = None


class Watch:
    """Looks at SIB1's slots, or with `rntis` at every slot. `found` hears of each DCI."""

    def __init__(
        self,
        beam: Beam,
        coreset: Coreset,
        rntis: Sequence[int],
        list_size: int | None,
        found: Callable[[dict[str, Any]], None],
    ) -> None:
        self.beam, self.coreset, self.rntis, self._found = beam, coreset, rntis, found
        self.list_size = list_size
        self._cases = bands.cases(beam.place.scs_hz, beam.frequency_hz)
        self._done: dict[str, float] = {}  # the last start that each case has looked at

    def advance(self, capture: Capture) -> Iterator[Job]:
        """To the capture's end. Until a DCI has come, both patterns of 30 kHz are possible."""
        for case in self._cases:
            for slot, frame, start in self._slots(case, capture):
                if case in self._cases:
                    self._done[case] = start
                    yield from self._look(capture, case, slot, frame, start)

    def skip_to(self, index: int) -> None:
        """Leave out the slots that begin before this sample."""
        self._done = dict.fromkeys(self._cases, index)

    def prepare(self, list_size: int) -> None:
        """From any thread: build the decoders that this list size will need."""
        for rntis in filter(None, ((SI_RNTI, *self.rntis), tuple(self.rntis))):
            _blind(self.coreset.dci_bits, rntis, list_size)

    def _slots(self, case: str, capture: Capture) -> Iterator[tuple[int, int, float]]:
        """Each slot's number, its frame's, and where the CORESET's first body starts."""
        beam, coreset, until = self.beam, self.coreset, capture.end
        assert beam.anchor
        (anchor, broadcast), rate = beam.anchor, capture.rate * (1 + beam.clock)
        # The beam's next place knows the time better than an old anchor does.
        periods = round((beam.place.start - anchor) / (PERIOD_S * rate))
        block_s = body_start_s(bands.first_symbol(case, beam.ssb_index), beam.place.scs_hz)
        frame_start = beam.place.start - rate * (block_s + 0.005 * broadcast.half_frame)
        slots, slot_samples = coreset.frame_slots, rate * 0.01 / coreset.frame_slots
        since = max(
            self._done.get(case, anchor - PERIOD_S * rate) + slot_samples / 2, capture.origin
        )
        first = math.floor((since - frame_start) / slot_samples)
        for number in range(first, math.ceil((until - frame_start) / slot_samples)):
            start = frame_start + rate * body_start_s(
                14 * number + coreset.first_symbol, coreset.scs_hz
            )
            frame = (broadcast.sfn + 2 * periods + number // slots) % 1024
            is_due = (frame % 2 * slots + number % slots - coreset.si_slot) % (2 * slots) < 2
            is_here = since < start < until and capture.holds(
                start, coreset.scs_hz, coreset.symbols
            )
            if is_here and (is_due or self.rntis):
                yield number % slots, frame, start

    def _look(
        self, capture: Capture, case: str, slot: int, frame: int, start: float
    ) -> Iterator[Job]:
        beam, coreset = self.beam, self.coreset
        shape, low_hz = (coreset.symbols, 12 * coreset.rbs), beam.place.offset_hz - coreset.below_hz
        region = ControlRegion(
            coreset, slot, capture.subcarriers(start, low_hz, coreset.scs_hz, shape)
        )
        body = capture.rate / coreset.scs_hz
        span = start - PREFIX * body, start + body * (coreset.symbols * (1 + PREFIX) - PREFIX)
        # The larger first, since half of level 16 passes as level 8.
        for level in (16, 8, 4, 2, 1) if self.rntis else (16, 8, 4):
            firsts = region.candidates(level)
            if not firsts:
                continue
            rntis = (SI_RNTI, *self.rntis) if level >= _LEAST_SI_LEVEL else tuple(self.rntis)
            candidates = [region.soft_bits(first, level) for first in firsts]
            trials = self._trials([llrs for llrs, *_ in candidates], rntis)
            for first, (llrs, points, signal, noise), each in zip(
                firsts, candidates, trials, strict=True
            ):
                levels = 10 * math.log10(signal / noise), 10 * math.log10(signal * SUBCARRIERS)
                readings = beam.pci, beam.ssb_index, *span, beam.place.offset_hz, *levels
                for rnti, payload, work in each:
                    code = dci_code(coreset.dci_bits, level, rnti)
                    job = Job(code, llrs, points, *readings, work=work)
                    if payload is not None:
                        job.accept(payload)
                    yield job
                    if job.bits is not None:
                        self._cases = case
                        region.claim(first, level)
                        self._report(rnti, job.bits, frame, slot, first, level)
                        break

    def _trials(
        self, candidates: list[NDArray[np.float32]], rntis: tuple[int, ...]
    ) -> list[list[_Trial]]:
        """For each candidate, the blind decoder's result, or else one open trial for each RNTI."""
        if self.list_size is None:
            return [[_Trial(rnti) for rnti in rntis]] * len(candidates)
        decoder, started = _blind(self.coreset.dci_bits, rntis, self.list_size), time.monotonic()
        hits, counters = decoder.decode_counting(candidates)
        ended = time.monotonic()
        trials = [_Trial(rntis[0], None, Work(each, started, ended)) for each in counters]
        for hit in hits:
            trials[hit.candidate] = _Trial(hit.rnti, hit.bits, trials[hit.candidate].work)
        return [[trial] for trial in trials]

    def _report(
        self, rnti: int, payload: NDArray[np.uint8], frame: int, slot: int, first: int, level: int
    ) -> None:
        bits, coreset = "".join(map(str, payload)), self.coreset
        facts: dict[str, Any] = {"pci": self.beam.pci, "rnti": rnti, "sfn": frame, "slot": slot}
        facts |= {"first_symbol": coreset.first_symbol, "first_cce": first}
        facts |= {"aggregation_level": level, "size": len(bits), "payload_bits": bits}
        if rnti == SI_RNTI:
            facts["fields"] = coreset.si_fields(bits)
        self._found(facts)


@lru_cache(maxsize=32)
def _blind(size: int, rntis: tuple[int, ...], list_size: int) -> BlindDecoder:
    return BlindDecoder([size], rntis, list_size)
