"""The receiver of 5G NR's broadcast and control channels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from polarsdr.base import checks, units
from polarsdr.code.nr.channels import PBCH
from polarsdr.modem.dsp.iq import as_iq
from polarsdr.modem.dsp.level_meter import NO_SAMPLES, LevelMeter
from polarsdr.nr.coreset import SI_RNTI
from polarsdr.nr.jobs import Job
from polarsdr.nr.outcome import crystal_advice, median_ppm, why_no_cell
from polarsdr.nr.receiver import CellReceiver
from polarsdr.stream.batches import DecodedFrames, Samples, SoftFrames
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context
from polarsdr.stream.row_layout import Mode
from polarsdr.stream.rows import blank_rows

_MOST_RNTIS = 16


def checked_spacings(scs: float | str | None) -> tuple[int, ...]:
    if scs is None:
        return 15_000, 30_000
    value = units.number("scs", scs) if isinstance(scs, str) else scs
    if value not in (15, 30, 15_000, 30_000):
        raise ValueError(f"scs must be 15k or 30k, not {scs}")
    return (int(value) * (1000 if value < 100 else 1),)


class Cells(Block):
    """IQ samples to the LLRs of PBCH and of the PDCCH in CORESET#0. A decoder must follow.

    `offset` is the block's distance from the centre, if known. `rnti` lists your own network's
    identifiers, which it tries beside SI-RNTI.
    """

    takes, gives = Samples, SoftFrames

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
        if len(rntis) > _MOST_RNTIS:
            raise ValueError(f"give at most {_MOST_RNTIS} RNTIs: those of your own test network")
        self._rntis, self._meter = sorted(rntis), LevelMeter()
        self._receiver: CellReceiver | None = None
        self._job: Job | None = None
        self._latest: Samples | None = None

    def open(self, context: Context) -> None:
        super().open(context)
        if not context.sample_rate or context.real:
            raise ValueError("5G needs IQ with a known sample rate: give --sample-rate")
        if abs(self._offset or 0) > context.sample_rate / 2:
            raise ValueError(f"an offset of {self._offset:.10g} Hz lies outside the band")
        settings = context.frequency_hz, self._spacings, self._offset, self._rntis, context.live
        self._receiver = receiver = CellReceiver(context.sample_rate, *settings)
        context.on_decoded = self._note_decoded
        self._given_ppm *= context.from_radio
        if not receiver.finder.spacings:
            context.warn(why_no_cell(receiver, context.sample_rate))

    def process(self, batch: Samples) -> Iterator[SoftFrames]:
        assert self._receiver
        if self._latest is None or batch.gap:
            yield from self.flush()
            self._receiver.restart(batch.index)
        self._latest, samples = batch, as_iq(batch.data)
        if not self._receiver.dci_count and self._meter.samples < 1 << 24:
            self._meter.watch(samples)
        yield from self._frames(self._receiver.process(samples), batch)

    def flush(self) -> Iterator[SoftFrames]:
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

    def _frames(self, jobs: Iterator[Job], batch: Samples) -> Iterator[SoftFrames]:
        for self._job in jobs:
            job, rows = self._job, blank_rows(1)
            rows["sample_index"], rows["sequence"] = max(round(job.start), 0), job.pci
            rows["esn0_db"], rows["level_dbfs"] = job.snr_db, job.level_dbfs
            rows["offset_hz"] = job.offset_hz
            rows["mode"] = Mode.PBCH if isinstance(job.code, PBCH) else Mode.PDCCH
            arrival = batch.arrival_of(np.array([min(int(job.end), batch.end - 1)]))
            yield SoftFrames(rows, arrival, job.llrs[None], job.points[None], code=job.code)

    def _note_decoded(self, frames: DecodedFrames) -> None:
        if self._job and frames.rows["crc_ok"][0]:
            self._job.bits = frames.bits[0]
