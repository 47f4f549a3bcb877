"""The block that receives 5G NR's PBCH and PDCCH."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from itertools import chain
from typing import Any

import numpy as np

from polarsdr.analysis.names import Mode
from polarsdr.base import checks, units
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.decoders.passes import Passes
from polarsdr.decoders.result import COUNTERS
from polarsdr.decoders.variants.full_list import fast_sscl
from polarsdr.io.soapy.tuned_radio import Radio
from polarsdr.modem.dsp.iq import as_iq
from polarsdr.modem.dsp.level_meter import NO_SAMPLES, SILENT, LevelMeter
from polarsdr.nr.advice import crystal_advice, why_no_cell
from polarsdr.nr.blind import MAX_RNTIS
from polarsdr.nr.coreset import SI_RNTI
from polarsdr.nr.crystal import Tuning, as_figures
from polarsdr.nr.jobs import DEFAULT_LIST_SIZE, BlindWork, DecodeAttempt
from polarsdr.nr.receiver import SEARCH_S, CellReceiver
from polarsdr.stream.batches import Change, DecodedFrames, Samples, SoftFrames
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context
from polarsdr.stream.row_layout import Effort, Reason, Status
from polarsdr.stream.rows import blank_rows, copy_rows

_COUNTER_NAMES = list(COUNTERS.names or ())
_LONGEST_BRIDGED_S = 1.0  # a gap over which the cells' timing is carried
# The least unbroken signal that is of use under overload, with a cell and without one.
_TRACKING_S, _SEARCHING_S = 0.002, SEARCH_S + 0.0005
_METERED_SAMPLES = 1 << 24  # enough to tell silence and clipping


def checked_spacings(scs: float | str | None) -> tuple[int, ...]:
    """The subcarrier spacings to search, in Hz, from the user's `scs` in Hz or kHz."""
    if scs is None:
        return 15_000, 30_000
    value = units.number("scs", scs) if isinstance(scs, str) else scs
    if value not in (15, 30, 15_000, 30_000):
        raise ValueError(f"scs must be 15k or 30k, not {scs}")
    return (15_000,) if value in (15, 15_000) else (30_000,)


class Cells(Block):
    """Turns IQ into the frames of PBCH, and of the PDCCH in CORESET#0. A decoder must follow.

    What it tries next depends on each result, so it calls that decoder itself. Where that is
    Fast-SSCL, alone or under adaptive, a `BlindDecoder` of the same list size takes PDCCH, and
    decodes each candidate once for all RNTIs; with "auto" its list has 32 paths.

    A frame is a known cell's SS/PBCH block, with the work of its last try, or a decoded DCI. Its
    `sequence` is the PCI. `search_attempts` counts the tries on unconfirmed cells, and
    `pdcch_attempts` those on PDCCH candidates. The search has no deadline, so a cell's first frames
    count their latency from when they were found. Cells are tracked across gaps of known length, up
    to a second.

    `scs` is 15k or 30k; by default both are searched. `offset` is the block's distance from the
    centre in Hz, if known. `rnti` lists your own network's identifiers, which it tries beside
    SI-RNTI.
    """

    takes, gives = Samples, SoftFrames | DecodedFrames  # the first go straight to the decoder
    settable = ("offset",)

    def __init__(
        self,
        scs: float | None = None,
        offset: float | None = None,
        rnti: int | Sequence[int] = (),
        ppm: float = 0.0,
    ) -> None:
        self._spacings, self._given_ppm = checked_spacings(scs), checks.real("ppm", ppm)
        self._offset = None if offset is None else checks.real("offset", offset)
        listed = rnti if isinstance(rnti, Iterable) and not isinstance(rnti, str) else [rnti]
        rntis = {checks.integer("rnti", each, 1, SI_RNTI) for each in listed} - {SI_RNTI}
        if len(rntis) > MAX_RNTIS:
            raise ValueError(f"give at most {MAX_RNTIS} RNTIs: those of your own test network")
        self._rntis, self._meter = sorted(rntis), LevelMeter()
        self._receiver: CellReceiver | None = None
        self._decoder: FrameDecoder | None = None
        self._list_size: int | None = DEFAULT_LIST_SIZE
        self._passes: Passes | None = None
        self._latest: Samples | None = None
        self._radio: Radio | None = None
        self._tuning: Tuning | None = None
        self._attempts = {"search_attempts": 0, "pdcch_attempts": 0}

    def connect(self, following: Block | None) -> None:
        """Take the decoder block that follows."""
        if not isinstance(following, FrameDecoder):
            raise TypeError("a decoder block must come right after the cells block")
        self._decoder = following
        self._passes, self._list_size = following.passes, _blind_list_size(following.passes)
        following.on_prepared = self._prepare_for

    def open(self, context: Context) -> None:
        """Check that the stream is IQ with a known rate, and build the receiver."""
        super().open(context)
        if not context.sample_rate or context.edge.real:
            raise ValueError("5G needs IQ with a known sample rate: give --sample-rate")
        self._check_offset(self._offset)
        if context.edge.from_radio:
            self._radio = context.share("receiving radio", lambda: None)
        settings = context.frequency_hz, self._spacings, self._offset, self._rntis, context.live
        self._receiver = receiver = CellReceiver(context.sample_rate, *settings, self._list_size)
        if not receiver.finder.spacings:
            context.warn(why_no_cell(receiver))

    def process(self, batch: Samples) -> Iterator[DecodedFrames]:
        """Follow any gap or retuning, and yield the frames that these samples complete."""
        receiver, context = self._receiver, self.context
        assert receiver and self._decoder and context.sample_rate
        if (passes := self._decoder.passes) is not self._passes:
            self._passes, self._list_size = passes, _blind_list_size(passes)
            receiver.use_list_size(self._list_size)
        tuning = self._tuning_in_force()
        is_retuned = tuning != self._tuning
        if is_retuned or batch.gap:
            if not context.live:
                yield from self.flush()
            if is_retuned:
                self._tuning = tuning
                receiver.retune(tuning)
            if not is_retuned and 0 < batch.lost <= _LONGEST_BRIDGED_S * context.sample_rate:
                receiver.skip_to(batch.index)
            else:
                receiver.restart(batch.index)
        self._latest, samples = batch, as_iq(batch.data)
        meter = self._meter
        if not meter.varied or (not receiver.dci_count and meter.samples < _METERED_SAMPLES):
            meter.watch(samples)
        receiver.is_hurried = context.load.hurried
        yield from self._frames(receiver.process(samples), batch)
        context.load.stretch_s = _TRACKING_S if receiver.has_cell else _SEARCHING_S

    def flush(self) -> Iterator[DecodedFrames]:
        """Yield the frames of a last search."""
        if self._receiver and self._latest and not self.context.stopping.is_set():
            yield from self._frames(self._receiver.flush(), self._latest)

    def follow(self, change: Change) -> Iterator[DecodedFrames]:
        """Yield a recording's last frames before a retuning takes effect."""
        if change.retunes and not self.context.live:
            yield from self.flush()
            self._latest = None

    def settings(self) -> dict[str, Any]:
        """The block's offset in Hz, or None while it is searched for."""
        return {"offset": self._offset}

    def prepare(self, values: dict[str, Any]) -> float | None:
        """Check that a new offset lies in the band."""
        self._check_offset(values["offset"])
        return values["offset"]

    def apply(self, prepared: float | None) -> None:
        """Search at the new offset from the next batch on."""
        self._offset = prepared

    def close(self) -> None:
        """End the search thread."""
        if self._receiver:
            self._receiver.close()

    def counts(self) -> dict[str, Any]:
        """The cells, the DCIs, the counts of attempts, and the crystal's error."""
        assert self._receiver
        receiver = self._receiver
        counts: dict[str, Any] = {"cells": receiver.cells, "dcis": receiver.dcis}
        counts |= {"dcis_decoded": receiver.dci_count, **self._attempts}
        counts["pdcch_shed_s"] = round(receiver.pdcch_shed_s, 3)
        return counts | as_figures(receiver.beam_list.crystal())

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        """Say why no cell was found, or else how to correct the crystal."""
        assert self._receiver
        if not self._meter.samples:
            yield NO_SAMPLES
        elif not self._meter.varied and self._receiver.finder.spacings:
            yield from self._meter.explain_values()
            yield SILENT
        elif not summary["cells"]:
            yield from self._meter.explain_values()
            yield from self._meter.explain_clipping()
            self._receiver.diagnosis.examine("usual")
            yield why_no_cell(self._receiver)
        else:
            yield crystal_advice(self._receiver.beam_list)
            if self._receiver.coresets_outside:
                yield "CORESET#0 lies outside the band, so its DCIs need a higher --sample-rate."
            if shed_s := summary["pdcch_shed_s"]:
                yield f"To keep the budget, no DCIs were looked for in {shed_s:g} s of the signal."

    def _check_offset(self, offset: float | None) -> None:
        if abs(checks.real("offset", offset or 0)) > (self.context.sample_rate or 0) / 2:
            raise ValueError(f"an offset of {offset:.10g} Hz lies outside the band")

    def _prepare_for(self, passes: Passes) -> None:
        """Build the blind decoders for a newly selected decoder, beside the stream."""
        assert self._receiver
        if list_size := _blind_list_size(passes):
            self._receiver.prepare_list_size(list_size)

    def _tuning_in_force(self) -> Tuning:
        edge = self.context.edge
        ppm = edge.settings.get("ppm", self._given_ppm) if edge.from_radio else 0.0
        clock_ppm = self._radio.clock_ppm if self._radio else 0.0
        return Tuning(edge.frequency_hz or None, self._offset, ppm, clock_ppm)

    def _frames(self, attempts: Iterator[DecodeAttempt], batch: Samples) -> Iterator[DecodedFrames]:
        """Have each attempt decoded, and yield those that count as frames."""
        for attempt in attempts:
            if attempt.is_pdcch:
                self._attempts["pdcch_attempts"] += 1
            if attempt.work:
                if attempt.is_frame:
                    yield self._blindly_decoded(
                        self._soft_frame(attempt, batch), attempt, attempt.work
                    )
                continue
            assert self._decoder
            soft = self._soft_frame(attempt, batch)
            for frames in chain(self._decoder.process(soft), self._decoder.flush()):
                if frames.rows["crc_ok"][0]:
                    attempt.accept(frames.bits[0])
                if attempt.is_frame:
                    yield frames
                elif attempt.is_unconfirmed:
                    self._attempts["search_attempts"] += 1

    def _soft_frame(self, attempt: DecodeAttempt, batch: Samples) -> SoftFrames:
        rows = blank_rows(1)
        rows["sample_index"], rows["sequence"] = max(round(attempt.start), 0), attempt.pci
        rows["esn0_db"], rows["level_dbfs"] = attempt.snr_db, attempt.level_dbfs
        rows["offset_hz"], rows["mode"] = (
            attempt.offset_hz,
            Mode.PDCCH if attempt.is_pdcch else Mode.PBCH,
        )
        rows["beam"] = attempt.ssb_index
        if attempt.is_from_search:  # the search has no deadline, so its SSBs count as arriving now
            arrival = np.array([time.monotonic()])
        else:
            arrival = batch.arrival_of(np.array([min(int(attempt.end), batch.end - 1)]))
        return SoftFrames(
            rows, arrival, attempt.llrs[None], attempt.points[None], code=attempt.code
        )

    def _blindly_decoded(
        self, soft: SoftFrames, attempt: DecodeAttempt, work: BlindWork
    ) -> DecodedFrames:
        """The telemetry row and payload of a DCI that the blind decoder found."""
        assert attempt.bits is not None
        rows, bits = copy_rows(soft.rows), attempt.bits[None]
        rows[_COUNTER_NAMES] = work.counters
        rows["list_size"], rows["crc_ok"] = self._list_size, True
        rows["status"], rows["effort"] = Status.OK, Effort.FULL
        rows["reason"] = Reason.IN_TIME if self.context.budget_s else Reason.NO_BUDGET
        rows["waiting_us"] = 1e6 * (work.started - soft.arrival)
        rows["decoding_us"] = 1e6 * (work.ended - work.started)
        payloads = np.packbits(bits, axis=1)
        lengths = np.full(1, payloads.shape[1], np.int32)
        return DecodedFrames(rows, soft.arrival, soft.llrs, bits, payloads, lengths)


def _blind_list_size(passes: Passes) -> int | None:
    """The list size with which a `BlindDecoder` does this decoder's work, or None if it cannot.

    It can where the list decoder is plain Fast-SSCL. It leaves out the long lists of "auto".
    """
    plain = fast_sscl.plan(passes.code, passes.plan.list_size)
    names = [field.name for field in fields(plain) if field.name not in ("code", "ebn0_db")]
    is_plain = all(np.array_equal(getattr(plain, key), getattr(passes.plan, key)) for key in names)
    if not is_plain or passes.needs_true_llrs or passes.engine_name != "lanes":
        return None
    return DEFAULT_LIST_SIZE if passes.ladder else passes.plan.list_size
