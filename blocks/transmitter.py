"""The block that modulates the packet link."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from polarsdr.base import checks
from polarsdr.code.embedding import Code
from polarsdr.code.options import CODE_KEYS
from polarsdr.link.format0 import HEADER_BYTES, MAX_CAPACITY, link_code
from polarsdr.link.sender import DEFAULT_MODE, FORMAT_0, PayloadBatch, Sender
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE, HALF_BANDWIDTH, Waveform
from polarsdr.modem.dsp.iq import IQ
from polarsdr.stream.batches import Bytes, Samples
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context
from polarsdr.stream.receipts import Departed, Receipt, Sent, Unsent

_DEFAULT_SAMPLES_PER_SYMBOL = 4
_PAUSE_SYMBOLS = 1100  # of silence on a pipe, which fill a receiver's search window
_LEAD_S = 0.03  # before a radio runs dry, it gets the packets that wait
_FINAL_AIRTIME_S = 1.0  # of airtime, for the packets and the repair that a stopped run still holds


class LinkTransmitter(Block):
    """Turns the user's bytes into the link's IQ samples.

    The `mode` is by default bpsk-1/2, or format-0 where a code is chosen. `repair` is by default
    10% for files, and none for packets and pipes. A burst ends with each file, and whenever the
    source has nothing more for the moment. After `frames` frames it ends the run.

    `offset` is the carrier's distance from the centre in Hz. `amplitude` is the samples' RMS value,
    up to 0.62, at which they still cannot clip. `sync_symbols` is 64, or 128 for codes of link
    format 0 that work below an Es/N0 of −1.5 dB.
    """

    takes, gives = Bytes, Samples
    shared_counts = ("frames",)

    def __init__(
        self,
        code: Code,
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        sample_rate: float | None = None,
        offset: float = 0.0,
        sync_symbols: int = 64,
        amplitude: float = 0.5,
        frames: int | None = None,
        mode: str | None = None,
        repair: float | str | None = None,
        repair_span: float | str = "200ms",
        link_id: str | None = None,
    ) -> None:
        self._code, self._amplitude, self._has_mode = code, amplitude, mode is not None
        self._waveform = Waveform(code.n, symbol_rate, offset, sync_symbols)
        has_own_code = code != link_code() or sync_symbols != 64
        if mode is None:
            mode = FORMAT_0 if has_own_code else DEFAULT_MODE
        self._sender = Sender(code, self._waveform, mode, repair, repair_span, link_id)
        if has_own_code and self._sender.mode != FORMAT_0:
            raise ValueError("a mode settles the code and the sync word: leave out their options")
        if sample_rate is None:
            needed = math.ceil(2 * (abs(offset) / symbol_rate + HALF_BANDWIDTH))
            sample_rate = max(_DEFAULT_SAMPLES_PER_SYMBOL, needed) * symbol_rate
        self._sample_rate = checks.real("sample_rate", sample_rate)
        self._modulator = Modulator(self._waveform, sample_rate, amplitude)
        self._limit = math.inf if frames is None else checks.integer("frames", frames, 1)
        self._frames = self._bytes = self._index = self._paused_at = 0
        self._messages_taken = self._messages_sent = 0
        self._in_message = self._broke_off = False
        self._final_sample = 0  # the sample up to which a stopped run still sends
        self._group, self._group_at = 0, 0.0
        self._sent: Sent | None = None  # a radio's latest receipt
        # Each frame's end in samples, its user bytes, and the messages that it completes.
        self._unconfirmed: deque[tuple[int, int, int]] = deque()
        # Offsets in the user's bytes: where each unconfirmed message starts, how far frames are
        # confirmed, and where the last frame that was lost ends.
        self._starts: deque[int] = deque()
        self._bytes_taken = self._bytes_confirmed = self._lost_until = 0

    def open(self, context: Context) -> None:
        super().open(context)
        context.sample_rate = self._sample_rate
        # An option chooses a code even if it gives the default value.
        if not self._has_mode and context.config.get("link", {}).keys() & CODE_KEYS:
            self._sender.set_mode(FORMAT_0)
        if (unused := self._code.k // 8 - HEADER_BYTES - MAX_CAPACITY) > 0:
            context.warn(
                f"a frame carries at most {MAX_CAPACITY} bytes, so {unused} of each are padding: "
                f"lower --k to {8 * (HEADER_BYTES + MAX_CAPACITY)}, and --n with it"
            )

    def acknowledge(self, receipt: Receipt) -> None:
        if isinstance(receipt, Sent):
            if receipt.sample_rate != self._sample_rate:  # the radio has its own
                self._sample_rate = receipt.sample_rate
                self._modulator = Modulator(self._waveform, receipt.sample_rate, self._amplitude)
            self._sent = receipt
            self._confirm()
        elif isinstance(receipt, Unsent):
            self._settle(receipt.samples, has_left=False)

    def process(self, batch: Bytes) -> Iterator[Samples]:
        sender, self.holding = self._sender, True
        self._note_taken(batch)
        yield from self._send(sender.add(batch.data, batch.ends_message, batch.name, batch.flows))
        if batch.ends_message and (batch.name is not None or sender.mode == FORMAT_0):
            yield from self._end_burst()

    def idle(self) -> Iterator[Samples]:
        self.holding, sender = False, self._sender
        now, free_at = time.monotonic(), self._sent.busy_until - _LEAD_S if self._sent else 0
        if free_at > now and sender.mode != FORMAT_0:
            # The radio has earlier frames to send, so packets lose nothing by waiting to share one.
            yield from self._end_burst()
            self.due = free_at
            return
        yield from self._send(sender.drain())
        if now >= self.due:
            yield from self._send(sender.end_group())
        yield from self._end_burst()
        self._confirm()
        has_sent = self._index > self._paused_at
        if has_sent and sender.mode != FORMAT_0 and not self._sent:
            # A receiver on a pipe searches well past a short frame, and no more may come.
            sender.packer.pause(_PAUSE_SYMBOLS / self._waveform.symbol_rate)
            yield self._batch(self._modulator.pause(_PAUSE_SYMBOLS), ends_burst=True)
            self._paused_at = self._index

    def flush(self) -> Iterator[Samples]:
        # Only the source can say that a message is whole: one cut short gets no last frame.
        self._final_sample = self._index + round(_FINAL_AIRTIME_S * self._sample_rate)
        yield from self._send(self._sender.drain())
        yield from self._send(self._sender.end_group())
        yield from self._end_burst()

    def counts(self) -> dict[str, Any]:
        self._confirm()
        return {
            "frames": self._frames,
            "bytes_sent": self._bytes,
            "messages_sent": self._messages_sent,
            "messages_unsent": self._messages_taken - self._messages_sent,
        }

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        unsent = self._messages_taken - self._messages_sent
        if unsent == 1:
            yield "The run ended before the message did, so receivers will report it incomplete."
        elif unsent:
            yield f"The run ended before {unsent:,} messages did, so they were not sent whole."

    def _note_taken(self, batch: Bytes) -> None:
        if not self._in_message:
            self._messages_taken += 1
            self._starts.append(self._bytes_taken)
        self._in_message = not batch.ends_message
        self._bytes_taken += len(batch)

    def _send(self, batches: Iterable[PayloadBatch]) -> Iterator[Samples]:
        for frames in batches:
            if self._must_stop():
                self._broke_off, self.due = True, math.inf
                return
            yield from self._transmit(frames)
        packer = self._sender.packer
        if packer.groups != self._group:
            self._group, self._group_at = packer.groups, time.monotonic()
        self.due = self._group_at + packer.spare_s

    def _transmit(self, frames: PayloadBatch) -> Iterator[Samples]:
        self._confirm()
        left = self._limit - self._frames - len(self._unconfirmed)
        payloads = frames.payloads[: int(min(left, len(frames.payloads)))]
        self._modulator.layout = frames.layout
        ends = self._modulator.frame_ends(len(payloads))
        self._unconfirmed += zip(ends, frames.user_bytes, frames.endings, strict=False)
        for piece, samples in enumerate(self._modulator.modulate(frames.code.encode(payloads))):
            if piece and self._must_stop():  # on a slow link, they could take long
                self._broke_off = True
                return
            yield self._batch(samples, ends_burst=False)
        if len(payloads) == left:
            yield from self._end_burst()
            self._broke_off = True
            self.context.finish()

    def _must_stop(self) -> bool:
        is_stopped = self.context.stopping.is_set() and self._index >= self._final_sample
        return self._broke_off or is_stopped

    def _confirm(self) -> None:
        """Count the frames whose last sample has left."""
        self._settle(self._sent.samples if self._sent else self._index, has_left=True)

    def _settle(self, samples: int, has_left: bool) -> None:
        """Count the frames that end within `samples` as sent or lost, and their messages too."""
        while self._unconfirmed and self._unconfirmed[0][0] <= samples:
            _, user_bytes, endings = self._unconfirmed.popleft()
            self._bytes_confirmed += user_bytes
            if has_left:
                self._frames += 1
                self._bytes += user_bytes
            elif user_bytes:
                self._lost_until = self._bytes_confirmed
            for _ in range(endings):
                is_whole = self._starts.popleft() >= self._lost_until and has_left
                if is_whole:
                    self._messages_sent += 1
                self.context.report(Departed(is_whole))

    def _end_burst(self) -> Iterator[Samples]:
        if self._modulator.in_burst and self._index == self._modulator.samples:
            yield self._batch(self._modulator.end_burst(), ends_burst=True)

    def _batch(self, samples: IQ, ends_burst: bool) -> Samples:
        index, self._index = self._index, self._index + len(samples)
        return Samples(samples, index, ends_burst=ends_burst)
