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
    """Receives IQ, and sends each message as a PDU. It takes `link.Receiver`'s arguments."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__("polarsdr packet receiver", in_sig=[np.complex64], out_sig=None)
        self.message_port_register_out(pdus.PDUS)
        self._receiver = Receiver(*arguments, **keywords)

    def work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        """Consume all complex64 samples, and publish the messages that they complete."""
        self._publish(self._receiver.push(input_items[0].copy()))  # GNU Radio reuses its buffer
        return len(input_items[0])

    def stop(self) -> bool:
        """Publish the messages that the last samples hold."""
        self._publish(self._receiver.flush())
        return True

    def _publish(self, packets: Iterable[Packet]) -> None:
        for facts in map(asdict, packets):
            data = np.frombuffer(facts.pop("data"), np.uint8)
            pdus.publish(self, facts | {"crc_ok": True}, data)


class PacketTransmitter(gr.basic_block):
    """Turns a PDU of bytes into a PDU of IQ. It takes `link.Transmitter`'s arguments."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__("polarsdr packet transmitter", in_sig=None, out_sig=None)
        self.message_port_register_out(pdus.PDUS)
        self._transmitter = Transmitter(*arguments, **keywords)
        pdus.register_input(self, "take_pdu")

    def take_pdu(self, pdu: Any) -> None:
        """Publish the burst of one PDU, or drop the PDU with a warning if it cannot be sent."""
        try:
            metadata, data = pdus.unpack(pdu, pmt.is_u8vector, "bytes")
            burst = self._transmitter.modulate(data.tobytes())
        except ValueError as error:
            pdus.warn_of_drop(self, error)
        else:
            pdus.publish(self, {}, burst, metadata)
