"""Cuts messages into the frames of link format 1, and adds repair frames."""

import math
import secrets
import zlib
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, NamedTuple

import numpy as np
import reed_solomon_leopard
from numpy.typing import NDArray

from polarsdr.base import checks, units
from polarsdr.modem.burst.shapes import MODES, SHAPES, Shape
from polarsdr.modem.link import fragments
from polarsdr.modem.link.fragments import MAX_MESSAGE_BYTES, MAX_REPAIR, SERIALS, Cut
from polarsdr.modem.link.message import read_at, spool

_FRAMES_AT_ONCE = 64


class Frames(NamedTuple):
    shape: Shape
    payloads: NDArray[np.uint8]  # (frames, k) bits
    user_bytes: list[int]  # in each
    ends_message: bool


def checked_mode(mode: object) -> str:
    return checks.choice("mode", mode.strip().lower() if isinstance(mode, str) else mode, MODES)


def checked_repair(repair: float | str) -> float:
    """From a share, or from text such as "15%"."""
    if isinstance(repair, str):
        text = repair.strip()
        repair = units.number("repair", text.removesuffix("%")) / (100 if "%" in text else 1)
    if not 0 <= checks.real("repair", repair) <= MAX_REPAIR:
        raise ValueError(f"repair must be from 0% to 200%, such as 15% or 0.15, not {repair:g}")
    return repair


class Fragmenter:
    """Messages without a name are numbered from `first_serial`, by default at random.

    So a sender that starts again is not taken for a repeat. A file always is.
    """

    def __init__(
        self,
        mode: str,
        repair: float | str = 0.0,
        link_id: str | None = None,
        first_serial: int | None = None,
    ) -> None:
        self.mode, self._repair = checked_mode(mode), checked_repair(repair)
        self._link_id = None if link_id is None else fragments.checked_id(link_id)
        serial = secrets.randbelow(SERIALS) if first_serial is None else first_serial
        self._serial = checks.integer("first_serial", serial, 0, SERIALS - 1)
        self._content: IO[bytes] | None = None

    @property
    def holds_bytes(self) -> bool:
        return self._content is not None

    def feed(self, data: bytes, name: str | None = None) -> None:
        """Nothing goes out before the message's end, since every frame has its checksum."""
        if self._content is None:
            self._content, self._is_named = spool(), name is not None
            self._start = self._content.write(start := fragments.envelope(self._link_id, name))
            self._checksum = zlib.crc32(start)
        if self._content.tell() + len(data) > self._start + MAX_MESSAGE_BYTES:
            self._content = None
            raise ValueError(f"a message holds at most {MAX_MESSAGE_BYTES >> 20} MiB: split it")
        self._content.write(data)
        self._checksum = zlib.crc32(data, self._checksum)

    def end_message(self) -> Iterator[Frames]:
        assert self._content
        content, self._content = self._content, None
        serial = 0 if self._is_named else self._serial
        self._serial = (self._serial + (not self._is_named)) % SERIALS
        shapes = [shape for shape in SHAPES if shape.mode == self.mode]
        cuts = {shape: Cut(self._checksum, content.tell(), shape.payload_bytes) for shape in shapes}
        roomy = [shape for shape in shapes if cuts[shape].shard_bytes > 0]
        shape = min(roomy, key=lambda shape: cuts[shape].shards * shape.frame_symbols)
        cut = cuts[shape]
        repairs = math.ceil(round(self._repair * cut.shards, 6))
        originals = ((index, _shard(content, cut, index)) for index in range(cut.shards))
        shards, left = chain(originals, _repair_shards(content, cut, repairs)), cut.shards + repairs
        while some := list(islice(shards, _FRAMES_AT_ONCE)):
            frames = b"".join(cut.header(serial, index) + shard for index, shard in some)
            bits = np.unpackbits(np.frombuffer(frames, np.uint8)).reshape(len(some), -1)
            starts = np.array([index for index, _ in some]) * cut.shard_bytes
            first, end = np.clip([starts, starts + cut.shard_bytes], self._start, cut.length)
            left -= len(some)
            yield Frames(shape, bits, (end - first).tolist(), not left)


def fragmenter_for(
    mode: str | None, repair: float | str, link_id: str | None, first_serial: int | None = None
) -> Fragmenter | None:
    """None for format 0."""
    if mode is not None:
        return Fragmenter(mode, repair, link_id, first_serial)
    if checked_repair(repair) or link_id is not None:
        raise ValueError("repair and link_id need link format 1: give a mode, such as qpsk-1/2")
    return None


def _shard(content: IO[bytes], cut: Cut, index: int) -> bytes:
    return read_at(content, index * cut.shard_bytes, cut.shard_bytes).ljust(cut.shard_bytes, b"\0")


def _repair_shards(content: IO[bytes], cut: Cut, count: int) -> Iterator[tuple[int, bytes]]:
    """The first so many. They are the same for any count, so that all repeats add up."""
    rows, store = -(-count // cut.codes), spool()
    for code in range(cut.codes if count else 0):
        shards = [
            _shard(content, cut, index) for index in cut.indices_of(code)[: cut.rows].tolist()
        ]
        store.writelines(reed_solomon_leopard.encode(shards, MAX_REPAIR * cut.rows)[:rows])
    for number in range(count):
        index = cut.rows * cut.codes + number
        place = cut.code_of(index) * rows + number // cut.codes
        yield index, read_at(store, place * cut.shard_bytes, cut.shard_bytes)
