"""The message ports of the GNU Radio blocks."""

from collections.abc import Callable, Mapping
from typing import Any

import pmt
from gnuradio import gr

PDUS = pmt.intern("pdus")


def take_pdus(block: gr.basic_block, handler: str) -> None:
    """GNU Radio finds a handler by its name, so it must be a method of the block."""
    block.message_port_register_in(PDUS)
    block.set_msg_handler(PDUS, getattr(block, handler))


def opened(pdu: Any, is_vector: Callable[[Any], bool], kind: str) -> tuple[Any, Any]:
    """A PDU's dictionary, and its vector as an array. Raises `ValueError` for anything else."""
    if not (pmt.is_pdu(pdu) and is_vector(pmt.cdr(pdu))):
        raise ValueError(f"it is not a PDU of {kind}")
    return pmt.car(pdu), pmt.to_python(pmt.cdr(pdu))


def warn_of_drop(block: gr.basic_block, error: Exception) -> None:
    gr.logger(block.name()).warn(f"dropped a message: {error}")


def publish(
    block: gr.basic_block, facts: Mapping[str, Any], vector: Any, given: Any = None
) -> None:
    """Send an array, with the facts that are known added to the `given` dictionary."""
    metadata = pmt.make_dict() if given is None else given
    for key, value in facts.items():
        if value is not None:
            metadata = pmt.dict_add(metadata, pmt.intern(key), pmt.to_pmt(value))
    block.message_port_pub(PDUS, pmt.cons(metadata, pmt.to_pmt(vector)))
