"""The packet link without a flowgraph: bytes to IQ, and IQ to whole messages.

>>> from polarsdr.link import Receiver, Transmitter
>>> iq = Transmitter(1e6, 250e3, mode="qpsk-1/2", link_id="A").modulate(b"hello")
>>> receiver = Receiver(1e6, 250e3)
>>> [(packet.link_id, packet.data) for packet in receiver.push(iq) + receiver.flush()]
[('A', b'hello')]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polarsdr.link.receiver import Packet, Receiver
    from polarsdr.link.transmitter import Transmitter

__all__ = ["Packet", "Receiver", "Transmitter"]

# Imported on first use, so that an output of messages does not load the modem and the decoders.
_HOMES = {"Packet": "receiver", "Receiver": "receiver", "Transmitter": "transmitter"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
