"""Link format 0, whose payload is a header, the user's bytes and zero padding.

The header has a sequence number of 16 bits, flags of 8 and a length of 8, in big-endian order.
"""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.crc import Crc, resolve_crc
from polarsdr.code.embedding import Code
from polarsdr.code.options import code_from_options

HEADER = struct.Struct(">HBB")
HEADER_BYTES, MAX_CAPACITY = HEADER.size, 255
SEQUENCES = 1 << 16
FIRST, LAST = 0x01, 0x02  # flags for a message's first and last frame; the other six are 0


def link_code(**options: Any) -> Code:
    """Build a code from the usual options, by default with crc24c, and with a CRC started from
    ones.

    With a start of zero, the all-zero codeword would pass as a good frame.
    """
    if str(options.get("code", "polar")).lower() == "polar":
        given = options.setdefault("crc", "crc24c")
        width = {"width": options["crc_width"]} if "crc_width" in options else {}
        if not isinstance(given, Crc) and (crc := resolve_crc(given, **width)):
            options.setdefault("crc_initial", (1 << crc.width) - 1)
    return code_from_options(options)


def frame_capacity(k: int) -> int:
    """How many of the user's bytes fit in a payload of `k` bits."""
    if k < 8 * (HEADER_BYTES + 1):
        raise ValueError(
            f"k must be at least 40 on a radio link, whose header takes 32 bits, not {k}"
        )
    return min(k // 8 - HEADER_BYTES, MAX_CAPACITY)


class Format0Framer:
    """Cuts messages into the numbered payloads of a code with `k` payload bits."""

    def __init__(self, k: int) -> None:
        self._k, self.capacity = k, frame_capacity(k)
        self._held = b""
        self._sequence = 0
        self._in_message = False

    def feed(self, data: bytes) -> NDArray[np.uint8]:
        """The (frames, k) payload bits that these bytes fill.

        The last byte is held back, since its frame may have to be flagged as the message's last.
        """
        data = self._held + data
        sent = max(0, len(data) - 1) // self.capacity * self.capacity
        self._held = data[sent:]
        return self._payloads(data[:sent], sent // self.capacity, last=False)

    def drain(self) -> NDArray[np.uint8]:
        """The payloads for the held bytes, before a pause within the message.

        A receiver recognises a pause by a frame that is not full, so an empty one follows a full
        one.
        """
        data, self._held = self._held, b""
        payloads = self._payloads(data, 1 if data else 0, last=False)
        if len(data) == self.capacity:
            return np.vstack([payloads, self._payloads(b"", 1, last=False)])
        return payloads

    def end_message(self) -> NDArray[np.uint8]:
        """The (1, k) payload that ends the message, which may hold no bytes."""
        data, self._held = self._held, b""
        return self._payloads(data, 1, last=True)

    def _payloads(self, data: bytes, frames: int, last: bool) -> NDArray[np.uint8]:
        rows = np.zeros((frames, HEADER_BYTES + self.capacity), np.uint8)
        if frames:
            sequences = (self._sequence + np.arange(frames)) % SEQUENCES
            rows[:, 0], rows[:, 1] = divmod(sequences, 256)
            if not self._in_message:
                rows[0, 2] |= FIRST
            if last:
                rows[-1, 2] |= LAST
            rows[:, 3] = length = len(data) // frames
            rows[:, 4 : 4 + length] = np.frombuffer(data, np.uint8).reshape(frames, length)
            self._sequence, self._in_message = (self._sequence + frames) % SEQUENCES, not last
        bits = np.zeros((frames, self._k), np.uint8)
        bits[:, : 8 * rows.shape[1]] = np.unpackbits(rows, axis=1)
        return bits
