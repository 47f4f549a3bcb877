"""The encoder and decoder as GNU Radio blocks. This module runs in GNU Radio's own Python."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.blocks.llrs import LlrScaler
from polarsdr.code.embedding import Code
from polarsdr.code.options import code_from_options
from polarsdr.decoders.decoder import Decoder
from polarsdr.io.zmq.pmt_pdu import pack_pdu

_PDUS, _CRC_OK = pmt.intern("pdus"), pmt.intern("crc_ok")


class Link:
    """A code and its convention. `options` are further code keys of a flowgraph's [link].

    GNU Radio sends codewords bit-reversed, and maps bit 1 to +1. That mapping is a block after the
    encoder, so the sign concerns the decoder alone.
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
    """Turns whole frames of one stream into frames of bytes, even those larger than a buffer."""

    def __init__(self, name: str, dtype: type, items_in: int, items_out: int) -> None:
        super().__init__(name, in_sig=[dtype], out_sig=[np.uint8])
        self.set_relative_rate(items_out, items_in)
        self._items_in = items_in
        self._partial: NDArray = np.empty(0, dtype)
        self._ready: NDArray[np.uint8] = np.empty(0, np.uint8)

    def convert(self, frames: NDArray) -> NDArray[np.uint8]:
        raise NotImplementedError

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._ready) else 1]

    def general_work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        if not len(self._ready):
            items = np.concatenate([self._partial, input_items[0]])
            frames = len(items) // self._items_in
            self._partial = items[frames * self._items_in :]
            if frames:
                whole = items[: frames * self._items_in].reshape(frames, -1)
                self._ready = self.convert(whole).ravel()
            self.consume(0, len(input_items[0]))
        count = min(len(self._ready), len(output_items[0]))
        output_items[0][:count], self._ready = self._ready[:count], self._ready[count:]
        return count


class PolarEncoder(_FrameBlock):
    """`k` payload bits in, one a byte or `packed`; `n` codeword bits out, one a byte."""

    def __init__(self, link: Link, packed: bool = False) -> None:
        code = link.code
        super().__init__("polarsdr encoder", np.uint8, _payload_items(code, packed), code.n)
        self._code, self._packed = code, packed

    def convert(self, frames: NDArray) -> NDArray[np.uint8]:
        if self._packed:
            return self._code.encode(np.unpackbits(frames, axis=1, count=self._code.k))
        return self._code.encode(frames & 1)  # the lowest bit, as in GNU Radio's own blocks


class PolarDecoder(_FrameBlock):
    """`n` soft values of any gain in; `k` payload bits out, one a byte or `packed`.

    Each frame's first item is tagged `crc_ok`, and each good frame is also a PDU on `pdus`.
    """

    def __init__(
        self,
        link: Link,
        variant: str = "adaptive",
        list_size: int = 8,
        packed: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        code, self._sign = link.code, link.sign
        self._items_out = _payload_items(code, packed)
        super().__init__("polarsdr decoder", np.float32, code.n, self._items_out)
        self.message_port_register_out(_PDUS)
        self._decoder = Decoder(code, variant, list_size=list_size, **(options or {}))
        if self._decoder.needs_sent:
            raise ValueError(f"{variant} needs to know what was sent, so it cannot be a block")
        self._decoder.warm_up()
        self._scaler = LlrScaler(code.n)
        self._ebn0_over_esn0_db = 10 * math.log10(code.n / code.k)
        self._packed = packed
        self._frames = 0

    def convert(self, frames: NDArray) -> NDArray[np.uint8]:
        numbers = self._frames + np.arange(len(frames))
        self._frames += len(frames)
        soft = self._scaler(frames * self._sign, numbers, np.zeros(len(frames)))
        esn0_db = soft.rows["esn0_db"]
        result = self._decoder.decode(soft.llrs, ebn0=esn0_db + self._ebn0_over_esn0_db)
        payloads = np.packbits(result.bits, axis=1)

        for number, ok in zip(numbers.tolist(), result.crc_ok.tolist(), strict=True):
            self.add_item_tag(0, number * self._items_out, _CRC_OK, pmt.from_bool(ok))
        if not pmt.is_null(self.message_subscribers(_PDUS)):
            for row in result.crc_ok.nonzero()[0]:
                facts = {"frame": int(numbers[row]), "crc_ok": True, "esn0_db": float(esn0_db[row])}
                pdu = pmt.deserialize_str(pack_pdu(facts, payloads[row].tobytes()))
                self.message_port_pub(_PDUS, pdu)
        return payloads if self._packed else result.bits


def _payload_items(code: Code, packed: bool) -> int:
    return -(-code.k // 8) if checks.flag("packed", packed) else code.k
