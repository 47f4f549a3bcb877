"""The packet link without a flowgraph: bytes to IQ, and IQ to whole messages.

>>> from polarsdr.link import Receiver, Transmitter
>>> iq = Transmitter(1e6, 250e3, mode="qpsk-1/2", link_id="A").modulate(b"hello")
>>> receiver = Receiver(1e6, 250e3)
>>> [(packet.link_id, packet.data) for packet in receiver.push(iq) + receiver.flush()]
[('A', b'hello')]

Inside, `Sender` turns messages into payloads, and `Listener` turns payloads back into messages. A
frame is one polar codeword on the air, and its payload is its information bits without the CRC. A
message is a packet, a file or a pipe. A run is all that one sender sends from one start.

The protocol's rule is that what is delivered was sent, once and in order. Delivered and lost
messages add up to those sent, from the first that was heard to the last. Earlier ones are not
counted, since a receiver may join at any time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polarsdr.link.receiver import Packet, Receiver
    from polarsdr.link.transmitter import Transmitter

__all__ = ["Packet", "Receiver", "Transmitter"]

# Imported on first use, so that an output of messages does not load the modem and the decoders.
_MODULES = {"Packet": "receiver", "Receiver": "receiver", "Transmitter": "transmitter"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
