"""The message ports of the GNU Radio blocks."""

from collections.abc import Callable, Mapping
from typing import Any

import pmt
from gnuradio import gr

PDUS = pmt.intern("pdus")


def register_input(block: gr.basic_block, handler: str) -> None:
    """Add the input port. GNU Radio finds its `handler` by name, as a method of the block."""
    block.message_port_register_in(PDUS)
    block.set_msg_handler(PDUS, getattr(block, handler))


def unpack(pdu: Any, is_vector: Callable[[Any], bool], kind: str) -> tuple[Any, Any]:
    """Return a PDU's dictionary, and its vector as an array. Anything else raises `ValueError`."""
    if not (pmt.is_pdu(pdu) and is_vector(pmt.cdr(pdu))):
        raise ValueError(f"it is not a PDU of {kind}")
    return pmt.car(pdu), pmt.to_python(pmt.cdr(pdu))


def warn_of_drop(block: gr.basic_block, error: Exception) -> None:
    """Log in GNU Radio's log why the block dropped a PDU."""
    gr.logger(block.name()).warn(f"dropped a message: {error}")


def publish(
    block: gr.basic_block, facts: Mapping[str, Any], vector: Any, metadata: Any = None
) -> None:
    """Send an array as a PDU, adding the `facts` that are not None to the PMT `metadata`."""
    if metadata is None:
        metadata = pmt.make_dict()
    for key, value in facts.items():
        if value is not None:
            metadata = pmt.dict_add(metadata, pmt.intern(key), pmt.to_pmt(value))
    block.message_port_pub(PDUS, pmt.cons(metadata, pmt.to_pmt(vector)))
