"""The encoder and decoder as GNU Radio blocks. This module runs in GNU Radio's own Python."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.blocks.grc import pdus
from polarsdr.blocks.grc.soft_frames import (
    BackToBackFrames,
    DecodedPayloads,
    SoftDecoder,
    TaggedFrames,
)
from polarsdr.code.embedding import Code
from polarsdr.code.options import code_from_options

_CRC_OK = pmt.intern("crc_ok")


class Link:
    """A code, with the bit order and the sign of its soft values.

    With the `convention` "gnuradio", codewords are bit-reversed and bit 1 is +1. A later block does
    that mapping, so the sign concerns the decoder alone. `options` are further code keys of a
    flowgraph's [link].
    """

    def __init__(
        self,
        n: int = 1024,
        k: int = 512,
        crc: str = "crc16",
        convention: str = "gnuradio",
        frozen_positions: Sequence[int] = (),
        systematic: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        gnuradio = checks.choice("convention", convention, ("gnuradio", "polarsdr")) == "gnuradio"
        given: dict[str, Any] = {"n": n, "k": k}
        if str((options or {}).get("code", "polar")).lower() == "polar":
            given |= {"crc": crc, "systematic": systematic, "bit_reversed": gnuradio}
        if len(frozen_positions):
            given["info_positions"] = _unfrozen(frozen_positions, n, k, crc)
        self.code = code_from_options(given | dict(options or {}))
        self.sign = np.float32(-1 if gnuradio else 1)


def _unfrozen(frozen_positions: Sequence[int], n: int, k: int, crc: str) -> list[int]:
    frozen = {checks.integer("each frozen position", at, 0, n - 1) for at in frozen_positions}
    if len(frozen) == n - k and crc.lower() != "none":
        raise ValueError(
            f"{len(frozen)} frozen positions leave no room for {crc}: set the CRC to none, as "
            "GNU Radio's polar blocks have it, or lower K by the CRC's bits"
        )
    return [position for position in range(n) if position not in frozen]


class _FrameBlock(gr.basic_block):
    """A stream block that emits whole frames of bytes, even those larger than a buffer."""

    def __init__(self, name: str, dtype: type, items_in: int, items_out: int) -> None:
        super().__init__(name, in_sig=[dtype], out_sig=[np.uint8])
        self.set_relative_rate(items_out, items_in)
        self._pending_output: NDArray[np.uint8] = np.empty(0, np.uint8)

    def convert(self, items: NDArray) -> NDArray[np.uint8]:
        """Return the output of the frames that these input items complete."""
        raise NotImplementedError

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._pending_output) else 1]

    def general_work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        if not len(self._pending_output):
            self._pending_output = self.convert(input_items[0]).ravel()
            self.consume(0, len(input_items[0]))
        count = min(len(self._pending_output), len(output_items[0]))
        output_items[0][:count], self._pending_output = (
            self._pending_output[:count],
            self._pending_output[count:],
        )
        return count


class PolarEncoder(_FrameBlock):
    """Encodes `k` payload bits, one a byte or `packed`, to `n` codeword bits, one a byte."""

    def __init__(self, link: Link, packed: bool = False) -> None:
        self._code, self._packed = link.code, packed
        self._items_in = _payload_items(link.code, packed)
        super().__init__("polarsdr encoder", np.uint8, self._items_in, link.code.n)
        self._partial: NDArray[np.uint8] = np.empty(0, np.uint8)

    def convert(self, items: NDArray) -> NDArray[np.uint8]:
        """Return the (frames, n) codewords of the payloads that these bytes complete."""
        items = np.concatenate([self._partial, items])
        whole, self._partial = np.split(items, [len(items) - len(items) % self._items_in])
        if not len(whole):
            return whole
        frames = whole.reshape(-1, self._items_in)
        if self._packed:
            return self._code.encode(np.unpackbits(frames, axis=1, count=self._code.k))
        return self._code.encode(frames & 1)  # the lowest bit, as in GNU Radio's own blocks


class _DecoderControls:
    """The setters and the output port of good frames, which both decoder blocks have."""

    _decoder: SoftDecoder
    _frames = 0

    def set_decoder(
        self, variant: str, list_size: int | str = "auto", options: Mapping[str, Any] | None = None
    ) -> None:
        """Change the decoder between two frames. A wrong value raises, and changes nothing."""
        self._decoder.choose(variant, list_size, options)

    def set_variant(self, variant: str) -> None:
        """Change the variant, and keep the list size and the options."""
        choice = self._decoder.choice
        self._decoder.choose(variant, choice["list_size"], choice["options"])

    def set_list_size(self, list_size: int | str) -> None:
        """Change the list size, and keep the variant and the options."""
        choice = self._decoder.choice
        self._decoder.choose(choice["variant"], list_size, choice["options"])

    def _publish(self, frames: DecodedPayloads, metadata: Any = None) -> None:
        for row in np.flatnonzero(frames.crc_ok).tolist():
            esn0_db = float(frames.esn0_db[row])
            facts = {"frame": self._frames + row, "crc_ok": True, "esn0_db": esn0_db}
            pdus.publish(self, facts, np.packbits(frames.bits[row]), metadata)


class PolarDecoder(_FrameBlock, _DecoderControls):
    """Decodes `n` soft values of any gain to `k` payload bits, one a byte or `packed`.

    Frames follow each other without gaps, or else one starts at each tag with the key `tag`. Each
    frame's first item is tagged `crc_ok`, and each good frame is also a PDU on `pdus`.
    """

    def __init__(
        self,
        link: Link,
        variant: str = "adaptive",
        list_size: int | str = "auto",
        packed: bool = False,
        options: Mapping[str, Any] | None = None,
        tag: str = "",
    ) -> None:
        self._items_out, self._packed = _payload_items(link.code, packed), packed
        super().__init__("polarsdr decoder", np.float32, link.code.n, self._items_out)
        self.message_port_register_out(pdus.PDUS)
        self._decoder = SoftDecoder(link.code, link.sign, variant, list_size, options)
        self._key = pmt.intern(tag) if tag else None
        self._framing = TaggedFrames(self._decoder) if tag else BackToBackFrames(self._decoder)
        if tag:  # with gaps between the frames, the other tags would land on the wrong items
            self.set_tag_propagation_policy(gr.TPP_DONT)

    def convert(self, items: NDArray) -> NDArray[np.uint8]:
        """Decode the frames that these floats complete, tag and publish them, and return them."""
        tags = [] if self._key is None else self.get_tags_in_window(0, 0, len(items), self._key)
        first, output = self.nitems_read(0), [np.empty(0, np.uint8)]
        for frames in self._framing.push(items, [tag.offset - first for tag in tags]):
            for number, ok in enumerate(frames.crc_ok.tolist(), self._frames):
                self.add_item_tag(0, number * self._items_out, _CRC_OK, pmt.from_bool(ok))
            if not pmt.is_null(self.message_subscribers(pdus.PDUS)):
                self._publish(frames)
            self._frames += len(frames.bits)
            bits = np.packbits(frames.bits, axis=1) if self._packed else frames.bits
            output.append(bits.ravel())
        return np.concatenate(output)


class PolarPduDecoder(gr.basic_block, _DecoderControls):
    """Decodes PDUs of one or more frames of `n` floats. Good frames keep the PDU's metadata."""

    def __init__(
        self,
        link: Link,
        variant: str = "adaptive",
        list_size: int | str = "auto",
        options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__("polarsdr PDU decoder", in_sig=None, out_sig=None)
        self.message_port_register_out(pdus.PDUS)
        self._decoder = SoftDecoder(link.code, link.sign, variant, list_size, options)
        pdus.register_input(self, "take_pdu")

    def take_pdu(self, pdu: Any) -> None:
        """Decode one PDU, or drop it with a warning if it does not hold whole frames of floats."""
        n = self._decoder.code.n
        try:
            metadata, values = pdus.unpack(pdu, pmt.is_f32vector, "floats")
            if len(values) % n or not len(values):
                raise ValueError(f"its {len(values)} values are not whole frames of {n}")
        except ValueError as error:
            pdus.warn_of_drop(self, error)
        else:
            frames = self._decoder.decode(values.reshape(-1, n))
            self._publish(frames, metadata)
            self._frames += len(frames.bits)


def _payload_items(code: Code, packed: bool) -> int:
    return -(-code.k // 8) if checks.flag("packed", packed) else code.k
