"""The sending end of the protocol: from the user's bytes to payloads, in any mode."""

import secrets
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks, units
from polarsdr.code.embedding import Code
from polarsdr.link import format0, format2
from polarsdr.link.envelope import checked_id, envelope
from polarsdr.link.message import MAX_MESSAGE_BYTES, spool
from polarsdr.link.packer import PackedFrame, Packer, repairs_for
from polarsdr.link.shards import MAX_REPAIR, encode_shards
from polarsdr.modem.burst.shapes import MODES, SHAPES, FrameLayout, Shape
from polarsdr.modem.burst.waveform import Waveform

FORMAT_0, DEFAULT_MODE = "format-0", "bpsk-1/2"
FILE_REPAIR, DEFAULT_SPAN_S = 0.1, 0.2
_FRAMES_AT_ONCE = 64  # the most in one batch
_STARTS = format2.FRAME_NUMBERS - (1 << 36)  # leaves numbers for 20 years at 100 frames/s


class PayloadBatch(NamedTuple):
    """The payloads of consecutive frames that share a code and a layout."""

    code: Code
    layout: FrameLayout
    payloads: NDArray[np.uint8]  # (frames, k) bits
    user_bytes: list[int]  # in each
    endings: list[int]  # how many messages each completes

    def part(self, start: int, end: int | None) -> "PayloadBatch":
        """The frames from `start` to before `end`."""
        some = slice(start, end)
        return PayloadBatch(
            *self[:2], self.payloads[some], self.user_bytes[some], self.endings[some]
        )


def checked_mode(mode: object) -> str:
    """The mode's name in lower case. Raises ValueError if there is no such mode."""
    mode = mode.strip().lower() if isinstance(mode, str) else mode
    if mode == "auto":
        raise ValueError(f"the mode auto needs sdr-modem: choose one of {', '.join(MODES)}")
    return checks.choice("mode", mode, [*MODES, FORMAT_0])


def checked_repair(repair: float | str) -> float:
    """The share of repair frames, from a number or from text such as "15%"."""
    repair = units.share("repair", repair)
    if not 0 <= checks.real("repair", repair) <= MAX_REPAIR:
        raise ValueError(f"repair must be from 0% to 200%, such as 15% or 0.15, not {repair:g}")
    return repair


def checked_span(span: float | str) -> float:
    """The repair span in seconds, from a number or from text such as "200ms"."""
    seconds = units.seconds("repair_span", span) if isinstance(span, str) else span
    return checks.real("repair_span in seconds", seconds, 1e-3, 3600)


class Sender:
    """Turns messages into the payloads of link format 2, or of link format 0.

    `code` and `waveform` are those of link format 0. If `repair` is None, only files get some. Each
    iterator must be exhausted before the next call. `first_frame` is for test vectors only, since a
    receiver takes two runs with the same start for one.
    """

    def __init__(
        self,
        code: Code,
        waveform: Waveform,
        mode: str = DEFAULT_MODE,
        repair: float | str | None = None,
        repair_span: float | str = DEFAULT_SPAN_S,
        link_id: str | None = None,
        first_frame: int | None = None,
    ) -> None:
        self._code, self._layout, self._framer = (
            code,
            waveform.layout,
            format0.Format0Framer(code.k),
        )
        self._link_id = checked_id(link_id)
        self._repair = None if repair is None else checked_repair(repair)
        # From a random start, a sender that starts again is taken for neither a repeat nor a loss.
        start = secrets.randbelow(_STARTS) if first_frame is None else first_frame
        self._sending = format2.Sending(format2.run_of(start), 0, 0)
        self.packer = Packer(
            SHAPES,
            link_id,
            start,
            self._repair or 0,
            checked_span(repair_span),
            waveform.symbol_rate,
        )
        self._content: IO[bytes] | None = None  # of a file, or a packet that comes in pieces
        self._start = 0  # of the user's bytes in it
        self.set_mode(mode)

    def set_mode(self, mode: str) -> None:
        """Change the mode. Call it only between bursts."""
        mode = checked_mode(mode)
        if mode == FORMAT_0 and (self._repair or self._link_id is not None):
            raise ValueError(
                "link format 0 has no repair and no link_id: leave them out, or else leave out "
                "the mode format-0 and the options that choose a code"
            )
        self.mode = mode
        self.packer.shapes = [shape for shape in SHAPES if shape.mode == mode]

    def add(
        self, data: bytes, ends: bool, name: str | None = None, flows: bool = False
    ) -> Iterator[PayloadBatch]:
        """Take the next bytes of a message, and yield the payloads that are ready.

        It is a file if it has a `name`, a pipe if it `flows`, and else a packet. Packets and pipes
        may be held until `drain`, so that they share frames.
        """
        if self.mode == FORMAT_0:
            return self._add_format_0(data, ends)
        if name is None and (flows or (ends and not self._content)):
            _check_size(len(data))
            return _batched(self.packer.add(data, ends, flows))
        return _batched(self._add_to_content(data, ends, name))

    def drain(self) -> Iterator[PayloadBatch]:
        """Yield the payloads for all held bytes that can be sent, as the end of a burst."""
        if self.mode == FORMAT_0:
            return self._format_0(self._framer.drain())
        return _batched(self.packer.drain())

    def end_group(self) -> Iterator[PayloadBatch]:
        """Close the open repair group, and yield its repair frames."""
        return _batched(self.packer.end_group())

    def _add_format_0(self, data: bytes, ends: bool) -> Iterator[PayloadBatch]:
        step = _FRAMES_AT_ONCE * self._framer.capacity
        for first in range(0, len(data), step):
            yield from self._format_0(self._framer.feed(data[first : first + step]))
        if ends:
            yield from self._format_0(self._framer.end_message())

    def _format_0(self, payloads: NDArray[np.uint8]) -> Iterator[PayloadBatch]:
        if len(payloads):
            *_, flags, lengths = np.packbits(payloads[:, : 8 * format0.HEADER_BYTES], axis=1).T
            endings = (flags & format0.LAST) // format0.LAST
            yield PayloadBatch(
                self._code, self._layout, payloads, lengths.tolist(), endings.tolist()
            )

    def _add_to_content(self, data: bytes, ends: bool, name: str | None) -> Iterator[PackedFrame]:
        """Spool a file or a long packet until its end, since each file frame holds the digest."""
        content, self._content = self._content, None
        if not content:
            start = b"" if name is None else format2.blank_preface() + envelope(self._link_id, name)
            content = spool()
            self._start = content.write(start)
        _check_size(content.tell() - self._start + len(data))
        content.write(data)
        if not ends:
            self._content = content
        elif not self._start:
            content.seek(0)
            yield from self.packer.add(content.read(), True, False)
        else:
            yield from self.packer.drain()
            yield from self.packer.end_group()
            yield from self._file_frames(content)

    def _file_frames(self, content: IO[bytes]) -> Iterator[PackedFrame]:
        length, sending = content.tell(), self._sending
        identity = format2.seal(content)
        serial = (sending.serial + 1) % format2.FILE_SERIALS
        self._sending = format2.Sending(sending.run, serial, identity.tag)
        # The choice must not depend on the repair, or sendings would not add up.
        grids = [
            (each, format2.grid_for(length, each.payload_bytes)) for each in self.packer.shapes
        ]
        shape, grid = min(
            ((shape, grid) for shape, grid in grids if grid),
            key=lambda pair: pair[0].frame_symbols * pair[1].shards,
        )
        header = format2.file_header(identity, sending, grid, shape.payload_bytes)
        width = shape.payload_bytes - len(header) - grid.shard_bytes
        repairs = repairs_for(grid.shards, FILE_REPAIR if self._repair is None else self._repair)
        last = grid.first_repair + repairs - 1 if repairs else grid.shards - 1
        for index, shard in encode_shards(content, grid, repairs):
            if index == last:
                ending = sending._replace(ends=True)
                header = format2.file_header(identity, ending, grid, shape.payload_bytes)
            first = index * grid.shard_bytes
            user_bytes = max(min(first + grid.shard_bytes, length) - max(first, self._start), 0)
            payload = header + index.to_bytes(width) + shard
            yield PackedFrame(shape, payload, user_bytes, int(index == grid.shards - 1))


def _check_size(size: int) -> None:
    if size > MAX_MESSAGE_BYTES:
        raise ValueError(f"a message holds at most {MAX_MESSAGE_BYTES >> 20} MiB: split it")


def _batched(frames: Iterable[PackedFrame]) -> Iterator[PayloadBatch]:
    shape: Shape
    for shape, alike in groupby(frames, lambda frame: frame.shape):
        while some := list(islice(alike, _FRAMES_AT_ONCE)):
            _, payloads, user_bytes, endings = zip(*some, strict=True)
            bits = np.unpackbits(np.frombuffer(b"".join(payloads), np.uint8)).reshape(len(some), -1)
            yield PayloadBatch(shape.code, shape.layout, bits, [*user_bytes], [*endings])
