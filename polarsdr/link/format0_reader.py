"""Delivers the bytes of link format 0 as they come, and each message of which all frames came."""

import math

import numpy as np
from numpy.typing import NDArray

from polarsdr.link.delivery import Delivery, MessageBuffer
from polarsdr.link.format0 import FIRST, HEADER, HEADER_BYTES, LAST, frame_capacity
from polarsdr.link.format0_ledger import JITTER, SequenceLedger
from polarsdr.link.message import Reading


class Format0Reader:
    """Reads the payloads of a code with `k` payload bits. Times (`at`) are in frame lengths."""

    def __init__(self, k: int, delivery: Delivery) -> None:
        self.ledger = SequenceLedger()
        self._capacity, self._delivery = frame_capacity(k), delivery
        self._buffer: MessageBuffer | None = None

    def enter(self, payload: bytes, at: float, reading: Reading) -> tuple[int, int, int] | None:
        """Take a good frame's payload. Returns its sequence number, flags and count of new bytes.

        Returns None if the header is impossible.
        """
        sequence, flags, length = HEADER.unpack_from(payload)
        if flags > FIRST | LAST or length > self._capacity:
            return None
        whole, is_full = self.ledger.messages_whole, length == self._capacity
        if not (
            self._delivery.wants(None) and self.ledger.enter(sequence, flags, is_full, payload, at)
        ):
            return sequence, flags, 0
        if flags & FIRST:
            self._buffer = MessageBuffer()
        self._put(payload[HEADER_BYTES : HEADER_BYTES + length], reading)
        if flags & LAST:
            gathered, self._buffer = self._buffer, None
            is_whole = self.ledger.messages_whole > whole
            self._delivery.end_flow(gathered if is_whole else None, None, reading)
        return sequence, flags, length

    def follow_on(
        self, payloads: NDArray[np.uint8], crc_ok: NDArray[np.bool_], at: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        """For (frames, bytes) payloads, which ones merely continue the one before.

        Both must be good, full, back to back and in the middle of a message.
        """
        # Each header as one number, after that of the frame before these. A failed frame has 0.
        headers, times = np.zeros(len(at) + 1, np.uint32), np.empty(len(at) + 1)
        np.copyto(headers[1:], payloads[:, :HEADER_BYTES].view(">u4")[:, 0], where=crc_ok)
        times[0], times[1:] = math.nan, at
        if last := self.ledger.last_full_frame():
            headers[0], times[0] = last[0] << 16 | self._capacity, last[1]
        follows = headers[1:] - headers[:-1] == 1 << 16  # the next number, and the rest the same
        follows &= headers[1:] & 0xFFFF == self._capacity
        return follows & (abs(times[1:] - times[:-1] - 1) <= JITTER)

    def enter_following(
        self, payloads: NDArray[np.uint8], at: float, reading: Reading
    ) -> NDArray[np.int32]:
        """Take frames for which `follow_on` holds, and return `enter`'s results as (frames, 3).

        `at` and `reading` are those of the last frame.
        """
        entries = np.zeros((len(payloads), 3), np.int32)
        entries[:, 0], entries[:, 2] = payloads[:, :2].view(">u2")[:, 0], self._capacity
        self.ledger.move_on(int(entries[-1, 0]), payloads[-1].tobytes(), at)
        self._put(payloads[:, HEADER_BYTES : HEADER_BYTES + self._capacity].tobytes(), reading)
        return entries

    def _put(self, piece: bytes, reading: Reading) -> None:
        if self._buffer:
            self._buffer.add(piece)
        self._delivery.put_part(piece, None, reading)
