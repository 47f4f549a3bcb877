"""The packet link as GNU Radio blocks. This module runs in GNU Radio's own Python."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from polarsdr.blocks.grc import pdus
from polarsdr.link import Packet, Receiver, Transmitter


class PacketReceiver(gr.sync_block):
    """IQ in; each whole message out as a PDU. The arguments are those of `link.Receiver`."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__("polarsdr packet receiver", in_sig=[np.complex64], out_sig=None)
        self.message_port_register_out(pdus.PDUS)
        self._receiver = Receiver(*arguments, **keywords)

    def work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        self._publish(self._receiver.push(input_items[0].copy()))  # GNU Radio reuses its buffer
        return len(input_items[0])

    def stop(self) -> bool:
        self._publish(self._receiver.flush())
        return True

    def _publish(self, packets: Iterable[Packet]) -> None:
        for facts in map(asdict, packets):
            data = np.frombuffer(facts.pop("data"), np.uint8)
            pdus.publish(self, facts | {"crc_ok": True}, data)


class PacketTransmitter(gr.basic_block):
    """A PDU of bytes in; its burst out as a PDU of IQ. The arguments are `link.Transmitter`'s."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__("polarsdr packet transmitter", in_sig=None, out_sig=None)
        self.message_port_register_out(pdus.PDUS)
        self._transmitter = Transmitter(*arguments, **keywords)
        pdus.take_pdus(self, "take_pdu")

    def take_pdu(self, pdu: Any) -> None:
        try:
            given, data = pdus.opened(pdu, pmt.is_u8vector, "bytes")
            burst = self._transmitter.modulate(data.tobytes())
        except ValueError as error:
            pdus.warn_of_drop(self, error)
        else:
            pdus.publish(self, {}, burst, given)
