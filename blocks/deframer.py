"""Turns a link's decoded frames into messages, and counts what is missing."""

import math
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.names import NAMED_COLUMNS, Mode
from polarsdr.base import checks
from polarsdr.base.settings import Seconds
from polarsdr.code.embedding import Code
from polarsdr.link.envelope import checked_id
from polarsdr.link.format0 import HEADER_BYTES, frame_capacity
from polarsdr.link.listener import DecodedPayloads, Listener
from polarsdr.link.losses import Losses, describe
from polarsdr.link.message import Message
from polarsdr.link.stations import MAX_STATIONS
from polarsdr.stream.accounts.run_accounts import was_overloaded
from polarsdr.stream.batches import DecodedFrames, Messages, Samples
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context
from polarsdr.stream.receipts import Receipt, Undelivered
from polarsdr.stream.row_layout import Status
from polarsdr.stream.rows import copy_rows

# By default, a message has broken off after so many seconds plus so many frames of link format 0.
_IDLE_S, _IDLE_FRAMES = 5.0, 20
# After this long without samples, as from a silent pipe, the wait for repair goes by the clock.
_STALLED_S = 2.0
_GAPS_IN_SUMMARY, _GAPS_IN_HINT = 1000, 20  # the most that are listed


@dataclass(frozen=True)
class LinkFrames(DecodedFrames):
    """A link's decoded frames. Only those of link format 0 hold the user's bytes.

    The others have a length of 0, and their messages are in `flow`.
    """

    flow: tuple[Message, ...] = ()  # delivered since the frames before

    def good_bytes(self) -> bytes:
        """The user's bytes that these frames have completed, in order."""
        return b"".join([message.data for message in self.flow])


class Deframer(Block):
    """Reassembles the messages of every mode and link format, and numbers the frames.

    With `messages`, the run ends when that many have ended, or have broken off for `idle_s`: by
    default 5 s plus 20 frames of link format 0, and no limit for a pipe that pauses. With a
    `link_id`, only that sender's messages count.

    A row's `sequence` is the sequence number of link format 0, a file's shard index, or the last 16
    bits of a data frame's number.
    """

    takes, gives = DecodedFrames, DecodedFrames | Messages | Losses
    shared_counts = ("offset_hz",)

    def __init__(
        self,
        code: Code,
        messages: int | None = None,
        idle_s: Seconds | None = None,
        link_id: str | None = None,
    ) -> None:
        self._k, self._capacity, self._link_id = code.k, frame_capacity(code.k), checked_id(link_id)
        self._limit = math.inf if messages is None else checks.integer("messages", messages, 1)
        self._idle_s = None if idle_s is None else checks.real("idle_s", idle_s, 0.01)
        self._broken_off = 0
        self._owes_losses = self._is_undelivered = False
        self._heard_at = self._samples_at = math.inf
        self._samples = 0
        self._latest: dict[str | None, Message] = {}  # of each sender, without its content
        self._last: LinkFrames | None = None
        self._flow: tuple[Message, ...] = ()  # that no frames have carried yet

    def open(self, context: Context) -> None:
        super().open(context)
        edge = context.edge
        if not (edge.sample_rate and edge.symbol_rate and edge.frame_samples):
            raise ValueError("a deframer needs the link's receiver before it")
        self._rate, self._frame_s = edge.sample_rate, edge.frame_samples / edge.sample_rate
        self._listener = Listener(
            self._k,
            self._frame_s * edge.symbol_rate,
            edge.symbol_rate,
            self._link_id,
            self._limit,
        )
        self._iq = next((each for each in context.path[::-1] if each.carries(Samples)), edge)
        # A file is not read in its own time, and ends by itself.
        self._can_idle = context.live or not all(map(os.path.isfile, context.inputs))

    def tick(self) -> None:
        if self._limit < math.inf and self._has_broken_off():
            self._listener.ledger.end_message()
            self._listener.delivery.endings_left -= 1
            self._heard_at, self._broken_off = math.inf, self._listener.losses().messages_lost
            self._stop_if_done()
        self.holding = self._can_idle and self._listener.is_holding
        self._owes_losses = True

    def acknowledge(self, receipt: Receipt) -> None:
        self._is_undelivered |= isinstance(receipt, Undelivered)

    def process(self, batch: DecodedFrames) -> Iterator[DecodedFrames | Messages | Losses]:
        context, listener = self.context, self._listener
        if not len(batch) or not listener.delivery.endings_left:
            return
        self._heard_at, bad_headers = time.monotonic(), listener.bad_headers
        entries = listener.enter(self._heard(batch))
        if len(entries) < len(batch):
            batch = batch.select(slice(len(entries)))
        rows = copy_rows(batch.rows)
        rows["sequence"], rows["message_flags"], lengths = entries.T
        if listener.bad_headers > bad_headers:
            context.warn("a frame passed its CRC, but its header is not of a known link format")
            is_bad = rows["crc_ok"] & (rows["sequence"] < 0)
            rows["crc_ok"][is_bad], rows["status"][is_bad] = False, Status.FAILED
        payloads = batch.payloads
        if len(rows) and rows["mode"][0] <= Mode.FORMAT_0:
            payloads = payloads[:, HEADER_BYTES : HEADER_BYTES + self._capacity].copy()
            if self._link_id is not None and rows["crc_ok"].any():
                context.warn("frames of link format 0 name no sender, so --link-id leaves them out")
        yield from self._messages()
        parts = batch.arrival, batch.llrs, batch.bits, payloads, lengths.copy()
        self._last, self._flow = LinkFrames(rows, *parts, self._flow), ()
        yield self._last
        if self._owes_losses:  # now and then, since a run that breaks down is not flushed
            self._owes_losses = False
            yield listener.losses()
        self._stop_if_done()

    def idle(self) -> Iterator[Messages]:
        """Hand on the packets whose wait for repair is over, although no frame has come since."""
        self.holding, latest, now = False, self._iq.latest, time.monotonic()
        if isinstance(latest, Samples) and latest.end != self._samples:
            self._samples, self._samples_at = latest.end, now
        stalled_s = max(now - self._samples_at - _STALLED_S, 0)
        self._listener.advance(self._samples / self._rate + stalled_s)
        yield from self._messages()
        self._stop_if_done()

    def flush(self) -> Iterator[DecodedFrames | Messages | Losses]:
        self._listener.advance(math.inf)
        yield from self._messages()
        if self._flow and self._last:
            none = self._last.select(slice(0))
            parts = none.arrival, none.llrs, none.bits, none.payloads, none.lengths
            yield LinkFrames(none.rows, *parts, self._flow)
        yield self._listener.losses()

    def counts(self) -> dict[str, Any]:
        listener = self._listener
        delivery, losses, offset_hz = listener.delivery, listener.losses(), listener.offset_hz
        incomplete, latest = losses.messages_lost + losses.messages_broken, self._iq.latest
        arriving, file = listener.arriving(
            latest.end / self._rate if isinstance(latest, Samples) else math.inf
        )
        return {
            "complete": not (describe(losses, max_gaps=0) or self._was_cut_short()),
            "bytes_received": delivery.bytes,
            "messages_complete": delivery.complete,
            "messages_incomplete": incomplete,
            "messages_arriving": min(arriving, incomplete),
            "file_progress": file and {"bytes_held": file[0], "bytes": file[1]},
            "messages_foreign": delivery.foreign,
            "foreign_link_ids": [*reversed(delivery.other_ids)],
            "wanted_link_id": self._link_id,
            "frames_wanted": listener.wanted_frames,
            "frames_missing": losses.frames_missing,
            "frames_repeated": listener.ledger.frames_repeated,
            "frames_unreadable": losses.frames_unreadable,
            "missing_sequences": [list(gap) for gap in losses.gaps[:_GAPS_IN_SUMMARY]],
            "stations": [_station(message) for message in reversed(self._latest.values())],
            "bad_headers": listener.bad_headers,
            "offset_hz": None if offset_hz is None else round(offset_hz, 1),
            "mean": {"esn0_db": listener.esn0_db, "offset_hz": listener.mean_offset_hz},
        }

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        losses, others = self._listener.losses(), self._listener.delivery.other_ids
        if others and not self._listener.wanted_frames:
            heard = ", ".join(repr(each) if each else "a sender without an id" for each in others)
            yield f"Nothing came from {self._link_id!r}, but only from {heard}: check --link-id."
        faults = describe(losses, max_gaps=_GAPS_IN_HINT, overloaded=was_overloaded(summary))
        if self._is_undelivered:
            faults.append("the output did not take every message")
        if faults and summary.get("frames_ok") and not self.context.failed:
            yield f"The data is incomplete: {'; '.join(faults)}."

    def _heard(self, batch: DecodedFrames) -> DecodedPayloads:
        """The batch as the listener takes it."""
        rows = batch.rows
        return DecodedPayloads(
            NAMED_COLUMNS["mode"][max(rows["mode"][0], Mode.FORMAT_0)],
            batch.payloads,
            rows["crc_ok"],
            rows["sample_index"] / self._rate,
            self._unix_times(batch),
            *(rows[name] for name in ("esn0_db", "level_dbfs", "offset_hz", "sync_quality")),
        )

    def _unix_times(self, batch: DecodedFrames) -> NDArray[np.float64]:
        """Each frame's Unix time, as its telemetry will have it."""
        if self.context.edge.recorded_time and self.context.edge.time_of:
            return np.asarray(self.context.edge.time_of(batch.rows["sample_index"]), np.float64)
        return batch.arrival + (time.time() - time.monotonic())

    def _messages(self) -> Iterator[Messages]:
        whole, flow = self._listener.take()
        if whole or flow:
            self._flow += flow
            self._note_senders((*whole, *flow))
            yield Messages(whole, flow)

    def _note_senders(self, messages: tuple[Message, ...]) -> None:
        latest = self._latest
        for link_id, message in {message.link_id: message for message in messages}.items():
            latest.pop(link_id, None)
            latest[link_id] = Message(b"", *message[1:])
            if len(latest) > MAX_STATIONS:
                del latest[next(iter(latest))]

    def _stop_if_done(self) -> None:
        if not self._listener.delivery.endings_left:
            self.context.finish()

    def _has_broken_off(self) -> bool:
        """Whether an unfinished message has been silent for too long.

        A pipe may pause for any time, unless the user has set `idle_s`.
        """
        listener = self._listener
        idle_s = self._idle_s or _IDLE_S + _IDLE_FRAMES * self._frame_s
        if not self._can_idle or time.monotonic() - self._heard_at <= idle_s:
            return False
        if listener.is_holding or (listener.sender_may_pause and not self._idle_s):
            return False
        return listener.ledger.in_message or listener.losses().messages_lost > self._broken_off

    def _was_cut_short(self) -> bool:
        return self._is_undelivered or self.context.failed


def _station(latest: Message) -> dict[str, Any]:
    """A sender's row in the table of stations, from its last message."""
    facts, keys = latest.facts(), ("link_id", "mode", "esn0_db", "level_dbfs", "offset_hz")
    return {"last_heard": facts["time"]} | {key: facts[key] for key in keys}
