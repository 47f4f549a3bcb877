"""The block that demodulates the packet link."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from polarsdr.analysis.names import NAMED_COLUMNS
from polarsdr.base import checks
from polarsdr.code.embedding import Code
from polarsdr.modem.burst.diagnosis import Diagnosis, FrameCounts
from polarsdr.modem.burst.receive import DemodulatedFrames, FrameReceiver
from polarsdr.modem.burst.shapes import LONGEST_FRAME, SHAPES
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE, Waveform
from polarsdr.modem.dsp.iq import as_iq
from polarsdr.stream.batches import Change, Samples, SoftFrames
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context
from polarsdr.stream.rows import blank_rows

# Under overload, samples are kept in spans of so many frames. Wherever a span begins, it holds a
# whole frame and the search's window.
_STRETCH_FRAMES = 2.5


class LinkReceiver(Block):
    """Turns IQ samples into the LLRs of the link's frames, with their Es/N0, offset and sync
    quality.

    It searches for the carrier within `search_hz` of `offset`: by default 50 kHz or half the symbol
    rate, whichever is wider, and at most 1,000 symbol rates. It follows one signal of link format 0
    at a time, and several senders of the modes if the search is wider than a signal. With a
    `link_id` it expects other senders too, and never locks to one.

    `sync_quality` is the share of the sync symbols' energy that fits the word: about 0.44 at −1 dB,
    and 1 without noise. Es/N0 scatters by 0.3 dB, and reads low above 20 dB. Under an echo it is
    that of the equalised symbols.
    """

    takes, gives = Samples, SoftFrames
    settable: tuple[str, ...] = ("offset",)

    def __init__(
        self,
        code: Code,
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        offset: float = 0.0,
        search_hz: float | None = None,
        sync_symbols: int = 64,
        link_id: str | None = None,
    ) -> None:
        self._shared = link_id is not None
        self._waveform = Waveform(code.n, symbol_rate, offset, sync_symbols)
        self._search_hz = None if search_hz is None else checks.real("search_hz", search_hz, 0)
        self._code = code
        self._latest: Samples | None = None
        self._first_index = 0  # of the samples since the last gap

    def open(self, context: Context) -> None:
        super().open(context)
        if context.sample_rate is None:
            raise ValueError("the receiver needs a sample rate: give --sample-rate")
        waveform, self._sample_rate = self._waveform, context.sample_rate
        self._receiver, self._diagnosis = self._listen_for(waveform)
        self.hints_early = not context.budget_s  # a diagnosis can take a tenth of a second
        context.edge.symbol_rate = waveform.symbol_rate
        context.edge.codes = tuple(shape.code for shape in SHAPES)
        self._expect(max(LONGEST_FRAME, waveform.frame_symbols))
        context.edge.frame_samples = (
            waveform.frame_symbols * context.sample_rate / waveform.symbol_rate
        )

    def process(self, batch: Samples) -> Iterator[SoftFrames]:
        if batch.gap:
            yield from self.flush()
        if self._latest is None:
            self._first_index = batch.index
        self._latest = batch
        samples = as_iq(batch.data)
        self._diagnosis.watch(samples)
        for frames in self._receiver.process(samples, self.context.load.hurried):
            yield self._soft_frames(frames, batch)

    def flush(self) -> Iterator[SoftFrames]:
        if self._latest is not None:
            for frames in self._receiver.flush():
                yield self._soft_frames(frames, self._latest)
            self._latest = None

    def before_skip(self) -> Iterator[SoftFrames]:
        return self.flush()

    def follow(self, change: Change) -> Iterator[SoftFrames]:
        if "budget" in change.values:
            self.hints_early = not change.values["budget"]
        if change.retunes:
            yield from self.flush()

    def settings(self) -> dict[str, Any]:
        return {"offset": self._waveform.offset_hz}

    def prepare(self, values: dict[str, Any]) -> tuple[Waveform, FrameReceiver, Diagnosis]:
        waveform = replace(self._waveform, offset_hz=values["offset"])
        return waveform, *self._listen_for(waveform)

    def apply(self, prepared: tuple[Waveform, FrameReceiver, Diagnosis]) -> Iterator[SoftFrames]:
        if prepared[0] != self._waveform:
            yield from self.flush()
            self._waveform, self._receiver, self._diagnosis = prepared

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        has_ended = self.context.stopping.is_set()
        yield from self._diagnosis.explain(_frame_counts(summary, has_ended), has_ended)

    def _listen_for(self, waveform: Waveform) -> tuple[FrameReceiver, Diagnosis]:
        receiver = FrameReceiver(waveform, self._sample_rate, self._search_hz, self._shared)
        return receiver, Diagnosis(self._code, waveform, self._sample_rate, receiver.band_hz)

    def _expect(self, frame_symbols: int) -> None:
        self.context.load.stretch_s = _STRETCH_FRAMES * frame_symbols / self._waveform.symbol_rate

    def _soft_frames(self, frames: DemodulatedFrames, batch: Samples) -> SoftFrames:
        rows = blank_rows(len(frames))
        starts = np.maximum(np.rint(frames.start), 0).astype(np.int64)
        rows["sample_index"] = self._first_index + starts
        rows["esn0_db"] = frames.esn0_db
        rows["offset_hz"] = frames.offset_hz
        rows["sync_quality"] = frames.sync_quality
        rows["level_dbfs"] = frames.level_dbfs
        shape = frames.shape
        self._expect((shape or self._waveform).frame_symbols)
        rows["mode"] = NAMED_COLUMNS["mode"].index(shape.mode if shape else "format-0")
        last_samples = np.minimum(self._first_index + frames.end.astype(np.int64), batch.end - 1)
        self._diagnosis.note_frames(frames, batch.end - int(last_samples[-1]))
        arrival, code = batch.arrival_of(last_samples), shape.code if shape else None
        bits = shape.layout.bits_per_symbol if shape else 1
        return SoftFrames(
            rows, arrival, frames.llrs, frames.points, code=code, bits_per_symbol=bits
        )


def _frame_counts(summary: dict[str, Any], has_ended: bool) -> FrameCounts:
    """What a run's summary says of the frames that were lost on the air."""
    ok, failed = summary.get("frames_ok", 0), summary.get("frames_failed", 0)
    samples_lost = summary.get("samples_lost", 0) - summary.get("samples_skipped", 0)
    if "messages_incomplete" not in summary:  # there is no deframer
        return FrameCounts(ok, failed, samples_lost=samples_lost)
    # Neither a message's outstanding end nor what a budget skipped is a loss on the air.
    arriving = summary["messages_arriving"]
    missing, messages_lost = summary["frames_missing"], summary["messages_incomplete"] - arriving
    is_complete = not (
        missing or messages_lost or summary["frames_unreadable"] or (has_ended and arriving)
    )
    if summary["samples_skipped"]:
        missing = messages_lost = 0
    senders = len(summary.get("stations", ()))
    return FrameCounts(ok, failed, missing, is_complete, senders, messages_lost, samples_lost)
