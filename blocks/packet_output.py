"""Whole messages to a folder or to another program."""

from polarsdr.io.packets.addresses import scheme_of
from polarsdr.io.packets.folder import FolderOutlet
from polarsdr.io.packets.kiss import KissOutlet
from polarsdr.io.packets.ports import Outlet
from polarsdr.io.packets.udp import UdpOutlet
from polarsdr.io.packets.zeromq import Curve, ZmqOutlet
from polarsdr.io.zmq.sockets import checked_address
from polarsdr.stream.context import Context


def open_outlet(output: str, overwrite: bool, curve: Curve, context: Context) -> Outlet:
    if not context.has_messages:
        raise ValueError(
            f"cannot write {output}: it is a folder or an address, which only sdr-rx and file-rx "
            "write messages to"
        )
    scheme = scheme_of(output)
    if scheme == "folder":
        return FolderOutlet(output, overwrite)
    if scheme == "udp":
        return UdpOutlet(output, context.warn)
    if scheme == "kiss":
        return KissOutlet(output, context.warn)
    return ZmqOutlet(checked_address("output", output), context.warn, curve)
