"""The packet link without a flowgraph: bytes to IQ, and IQ to whole messages.

>>> iq = Transmitter(1e6, 250e3, mode="qpsk-1/2", link_id="A").modulate(b"hello")
>>> receiver = Receiver(1e6, 250e3)
>>> [(packet.link_id, packet.data) for packet in receiver.push(iq) + receiver.flush()]
[('A', b'hello')]
"""

from polarsdr.link.receiver import Packet, Receiver
from polarsdr.link.transmitter import Transmitter

__all__ = ["Packet", "Receiver", "Transmitter"]
