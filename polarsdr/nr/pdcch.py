"""Monitors the PDCCH candidates in a cell's CORESET#0: TS 38.213, clauses 10.1 and 13."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.nr import bands
from polarsdr.nr.beam import BeamTracker
from polarsdr.nr.blind import BlindDecoder
from polarsdr.nr.coreset import SI_RNTI, ControlRegion, Coreset
from polarsdr.nr.jobs import BlindWork, DecodeAttempt, dci_code
from polarsdr.nr.ofdm import PERIOD_S, PREFIX, Capture, useful_start_s
from polarsdr.nr.sequences import SUBCARRIERS

_MIN_SI_LEVEL = 4  # the lowest aggregation level for SIB1: TS 38.213, table 10.1-1


class _CandidateTrial(NamedTuple):
    """A candidate under one RNTI. Without `work`, it has yet to be decoded."""

    rnti: int
    payload: NDArray[np.uint8] | None = None
    work: BlindWork | None = None


class PdcchMonitor:
    """Monitors SIB1's slots for SI-RNTI, or with `rntis` every slot for those as well.

    With a `list_size`, a `BlindDecoder` decodes each candidate once for all RNTIs. With None, each
    candidate and RNTI is an attempt for the consumer to decode. `found` is called with each DCI.
    """

    def __init__(
        self,
        beam: BeamTracker,
        coreset: Coreset,
        rntis: Sequence[int],
        list_size: int | None,
        found: Callable[[dict[str, Any]], None],
    ) -> None:
        self.beam, self.coreset, self.rntis, self._found = beam, coreset, rntis, found
        self.list_size = list_size
        self._cases = bands.cases(beam.position.scs_hz, beam.frequency_hz)
        self._done: dict[str, float] = {}  # by SSB pattern, the stream index that is done

    def advance(self, capture: Capture) -> Iterator[DecodeAttempt]:
        """Yield the attempts of the slots up to the capture's end.

        At 30 kHz, SSB patterns B and C give different slot timings. Both are tried until a DCI
        decodes.
        """
        for case in self._cases:
            for slot, sfn, start in self._slots(case, capture):
                if case in self._cases:
                    self._done[case] = start
                    yield from self._monitor_slot(capture, case, slot, sfn, start)

    def skip_to(self, index: int) -> None:
        """Leave out the slots that begin before this sample."""
        self._done = dict.fromkeys(self._cases, index)

    def prepare(self, list_size: int) -> None:
        """Build the blind decoders of this list size ahead of their use, from any thread."""
        for rntis in filter(None, ((SI_RNTI, *self.rntis), tuple(self.rntis))):
            _blind_decoder(self.coreset.dci_bits, rntis, list_size)

    def _slots(self, case: str, capture: Capture) -> Iterator[tuple[int, int, float]]:
        """Each due slot's number and SFN, and the stream index of its CORESET's first symbol."""
        beam, coreset, until = self.beam, self.coreset, capture.end
        assert beam.anchor
        (anchor, broadcast), rate = beam.anchor, capture.rate * (1 + beam.clock)
        # The beam's predicted position is timed better than its last decoded SSB.
        periods = round((beam.position.start - anchor) / (PERIOD_S * rate))
        block_s = useful_start_s(bands.first_symbol(case, beam.ssb_index), beam.position.scs_hz)
        frame_start = beam.position.start - rate * (block_s + 0.005 * broadcast.half_frame)
        slots, slot_samples = coreset.frame_slots, rate * 0.01 / coreset.frame_slots
        since = max(
            self._done.get(case, anchor - PERIOD_S * rate) + slot_samples / 2, capture.origin
        )
        first = math.floor((since - frame_start) / slot_samples)
        for number in range(first, math.ceil((until - frame_start) / slot_samples)):
            start = frame_start + rate * useful_start_s(
                14 * number + coreset.first_symbol, coreset.scs_hz
            )
            sfn = (broadcast.sfn + 2 * periods + number // slots) % 1024
            is_due = (sfn % 2 * slots + number % slots - coreset.si_slot) % (2 * slots) < 2
            is_here = since < start < until and capture.holds(
                start, coreset.scs_hz, coreset.symbols
            )
            if is_here and (is_due or self.rntis):
                yield number % slots, sfn, start

    def _monitor_slot(
        self, capture: Capture, case: str, slot: int, sfn: int, start: float
    ) -> Iterator[DecodeAttempt]:
        """Demodulate one slot's CORESET, and try the candidates whose DM-RS is present."""
        beam, coreset = self.beam, self.coreset
        shape = (coreset.symbols, 12 * coreset.rbs)
        low_hz = beam.position.offset_hz - coreset.below_hz
        region = ControlRegion(
            coreset, slot, capture.subcarriers(start, low_hz, coreset.scs_hz, shape)
        )
        fft_size = capture.rate / coreset.scs_hz
        span = (
            start - PREFIX * fft_size,
            start + fft_size * (coreset.symbols * (1 + PREFIX) - PREFIX),
        )
        # The higher levels first, since half of a level-16 candidate passes as level 8.
        for level in (16, 8, 4, 2, 1) if self.rntis else (16, 8, 4):
            firsts = region.candidates(level)
            if not firsts:
                continue
            rntis = (SI_RNTI, *self.rntis) if level >= _MIN_SI_LEVEL else tuple(self.rntis)
            candidates = [region.soft_bits(first, level) for first in firsts]
            trials = self._trials([llrs for llrs, *_ in candidates], rntis)
            for first, (llrs, points, signal, noise), each in zip(
                firsts, candidates, trials, strict=True
            ):
                levels = 10 * math.log10(signal / noise), 10 * math.log10(signal * SUBCARRIERS)
                readings = beam.pci, beam.ssb_index, *span, beam.position.offset_hz, *levels
                for rnti, payload, work in each:
                    code = dci_code(coreset.dci_bits, level, rnti)
                    attempt = DecodeAttempt(code, llrs, points, *readings, work=work)
                    if payload is not None:
                        attempt.accept(payload)
                    yield attempt
                    if attempt.bits is not None:
                        self._cases = case
                        region.claim(first, level)
                        self._report(rnti, attempt.bits, sfn, slot, first, level)
                        break

    def _trials(
        self, candidates: list[NDArray[np.float32]], rntis: tuple[int, ...]
    ) -> list[list[_CandidateTrial]]:
        """For each candidate, the blind decoder's result, or else one open trial for each RNTI."""
        if self.list_size is None:
            return [[_CandidateTrial(rnti) for rnti in rntis]] * len(candidates)
        decoder = _blind_decoder(self.coreset.dci_bits, rntis, self.list_size)
        started = time.monotonic()
        hits, counters = decoder.decode_counting(candidates)
        ended = time.monotonic()
        trials = [
            _CandidateTrial(rntis[0], None, BlindWork(each, started, ended)) for each in counters
        ]
        for hit in hits:
            trials[hit.candidate] = _CandidateTrial(hit.rnti, hit.bits, trials[hit.candidate].work)
        return [[trial] for trial in trials]

    def _report(
        self, rnti: int, payload: NDArray[np.uint8], sfn: int, slot: int, first: int, level: int
    ) -> None:
        bits, coreset = "".join(map(str, payload)), self.coreset
        dci: dict[str, Any] = {"pci": self.beam.pci, "rnti": rnti, "sfn": sfn, "slot": slot}
        dci |= {"first_symbol": coreset.first_symbol, "first_cce": first}
        dci |= {"aggregation_level": level, "size": len(bits), "payload_bits": bits}
        if rnti == SI_RNTI:
            dci["fields"] = coreset.si_fields(bits)
        self._found(dci)


@lru_cache(maxsize=32)
def _blind_decoder(size: int, rntis: tuple[int, ...], list_size: int) -> BlindDecoder:
    return BlindDecoder([size], rntis, list_size)
