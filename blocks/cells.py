"""The receiver of 5G NR's broadcast and control channels."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from polarsdr.analysis.names import Mode
from polarsdr.base import checks, units
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.decoders.result import COUNTERS
from polarsdr.modem.dsp.iq import as_iq
from polarsdr.modem.dsp.level_meter import NO_SAMPLES, LevelMeter
from polarsdr.nr.blind import MOST_RNTIS
from polarsdr.nr.coreset import SI_RNTI
from polarsdr.nr.jobs import DEFAULT_LIST_SIZE, Job, Work
from polarsdr.nr.outcome import crystal_advice, median_ppm, why_no_cell
from polarsdr.nr.receiver import CellReceiver
from polarsdr.stream.batches import DecodedFrames, Samples, SoftFrames
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context
from polarsdr.stream.row_layout import Effort, Reason, Status
from polarsdr.stream.rows import blank_rows, copy_rows

_COUNTER_NAMES = list(COUNTERS.names or ())


def checked_spacings(scs: float | str | None) -> tuple[int, ...]:
    if scs is None:
        return 15_000, 30_000
    value = units.number("scs", scs) if isinstance(scs, str) else scs
    if value not in (15, 30, 15_000, 30_000):
        raise ValueError(f"scs must be 15k or 30k, not {scs}")
    return (int(value) * (1000 if value < 100 else 1),)


class Cells(Block):
    """IQ samples to the frames of PBCH and of the PDCCH in CORESET#0. A decoder must follow.

    What it tries next depends on each result, so it calls that decoder itself, for PBCH. For
    PDCCH it has a `BlindDecoder` with the same list size.

    `offset` is the block's distance from the centre, if known. `rnti` lists your own network's
    identifiers, which it tries beside SI-RNTI.
    """

    takes, gives = Samples, SoftFrames | DecodedFrames  # the first go straight to the decoder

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
        if len(rntis) > MOST_RNTIS:
            raise ValueError(f"give at most {MOST_RNTIS} RNTIs: those of your own test network")
        self._rntis, self._meter = sorted(rntis), LevelMeter()
        self._receiver: CellReceiver | None = None
        self._decoder: FrameDecoder | None = None
        self._list_size = DEFAULT_LIST_SIZE
        self._latest: Samples | None = None

    def connect(self, following: Block | None) -> None:
        if not isinstance(following, FrameDecoder):
            raise TypeError("a decoder block must come right after the cells block")
        self._decoder = following
        if not following.passes.ladder:  # a blind guess gets no long list
            self._list_size = following.passes.plan.list_size

    def open(self, context: Context) -> None:
        super().open(context)
        if not context.sample_rate or context.edge.real:
            raise ValueError("5G needs IQ with a known sample rate: give --sample-rate")
        if abs(self._offset or 0) > context.sample_rate / 2:
            raise ValueError(f"an offset of {self._offset:.10g} Hz lies outside the band")
        settings = context.frequency_hz, self._spacings, self._offset, self._rntis, context.live
        self._receiver = receiver = CellReceiver(context.sample_rate, *settings, self._list_size)
        if not context.edge.from_radio:
            self._given_ppm = 0.0
        if not receiver.finder.spacings:
            context.warn(why_no_cell(receiver, context.sample_rate))

    def process(self, batch: Samples) -> Iterator[DecodedFrames]:
        assert self._receiver
        if self._latest is None or batch.gap:
            yield from self.flush()
            self._receiver.restart(batch.index)
        self._latest, samples = batch, as_iq(batch.data)
        if not self._receiver.dci_count and self._meter.samples < 1 << 24:
            self._meter.watch(samples)
        yield from self._frames(self._receiver.process(samples), batch)

    def flush(self) -> Iterator[DecodedFrames]:
        if self._receiver and self._latest and not self.context.stopping.is_set():
            yield from self._frames(self._receiver.flush(), self._latest)

    def close(self) -> None:
        if self._receiver:
            self._receiver.close()

    def counts(self) -> dict[str, Any]:
        assert self._receiver
        receiver, cells = self._receiver, self._receiver.cells
        counts = {"cells": cells, "dcis": receiver.dcis, "dcis_decoded": receiver.dci_count}
        return counts | {"ppm": median_ppm(cells, self._given_ppm)}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        assert self._receiver and self.context.sample_rate
        if not self._meter.samples:
            yield NO_SAMPLES
        elif not summary["cells"]:
            yield from self._meter.explain_values()
            yield from self._meter.explain_clipping()
            yield why_no_cell(self._receiver, self.context.sample_rate)
        else:
            yield crystal_advice(summary["ppm"])
            if self._receiver.coresets_outside:
                yield "CORESET#0 lies outside the band, so its DCIs need a higher --sample-rate."

    def _frames(self, jobs: Iterator[Job], batch: Samples) -> Iterator[DecodedFrames]:
        for job in jobs:
            rows = blank_rows(1)
            rows["sample_index"], rows["sequence"] = max(round(job.start), 0), job.pci
            rows["esn0_db"], rows["level_dbfs"] = job.snr_db, job.level_dbfs
            rows["offset_hz"], rows["mode"] = job.offset_hz, Mode.PDCCH if job.work else Mode.PBCH
            arrival = batch.arrival_of(np.array([min(int(job.end), batch.end - 1)]))
            soft = SoftFrames(rows, arrival, job.llrs[None], job.points[None], code=job.code)
            if job.work:
                yield self._blindly_decoded(soft, job, job.work)
                continue
            assert self._decoder
            for frames in chain(self._decoder.process(soft), self._decoder.flush()):
                job.bits = frames.bits[0] if frames.rows["crc_ok"][0] else None
                yield frames

    def _blindly_decoded(self, soft: SoftFrames, job: Job, work: Work) -> DecodedFrames:
        rows, is_good = copy_rows(soft.rows), job.bits is not None
        rows[_COUNTER_NAMES] = work.counters
        rows["list_size"], rows["crc_ok"] = self._list_size, is_good
        rows["status"], rows["effort"] = Status.OK if is_good else Status.FAILED, Effort.FULL
        rows["reason"] = Reason.IN_TIME if self.context.budget_s else Reason.NO_BUDGET
        rows["waiting_us"] = 1e6 * (work.started - soft.arrival)
        rows["decoding_us"] = 1e6 * (work.ended - work.started)
        bits = np.zeros((1, job.code.k), np.uint8) if job.bits is None else job.bits[None]
        payloads = np.packbits(bits, axis=1)
        lengths = np.full(1, payloads.shape[1], np.int32)
        return DecodedFrames(rows, soft.arrival, soft.llrs, bits, payloads, lengths)
