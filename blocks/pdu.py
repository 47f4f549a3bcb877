"""Messages or frames as GNU Radio PDUs, for its ZMQ SUB and PULL Message Sources."""

import math
import threading
from typing import Any

import zmq

from polarsdr.base import checks
from polarsdr.base.settings import InputFile
from polarsdr.blocks.outlet import QUIET_WAIT_S, BoundSocketSink, tell_of_waiting
from polarsdr.io.zmq.bound_socket import BoundSocket
from polarsdr.io.zmq.pmt_pdu import PDU_START, pack_pdu
from polarsdr.io.zmq.sockets import checked_address
from polarsdr.stream.batches import DecodedFrames, Messages
from polarsdr.stream.context import Context
from polarsdr.stream.row_layout import Status

_SOCKETS = {"pub": zmq.XPUB, "push": zmq.PUSH}
_METADATA = ("frame", "sample_index", "crc_ok", "esn0_db", "offset_hz", "sync_quality")
_QUEUED_PDUS = 10_000  # for each reader


class PduSink(BoundSocketSink):
    """Binds `pdu`, and sends a PDU for each whole message of a link, or else for each good frame.

    With `failed`, frames that fail their CRC get one too. With `wait`, the run waits for a reader
    that is slow or absent, which otherwise misses PDUs. That is the default for a recording.
    `pdus_unsent` counts those missed; with several readers, each one's stall counts only once.
    """

    takes = DecodedFrames | Messages

    def __init__(
        self,
        pdu: str,
        *,
        socket: str = "pub",
        failed: bool = False,
        wait: bool | None = None,
        curve_key: InputFile | None = None,
        curve_peer: InputFile | None = None,
    ) -> None:
        self._address = checked_address("pdu", pdu)
        self._kind = _SOCKETS[checks.choice("socket", socket, _SOCKETS)]
        self._failed = checks.flag("failed", failed)
        self._wait = None if wait is None else checks.flag("wait", wait)
        self._curve = curve_key, curve_peer
        self._sent = self._unsent = 0

    def open(self, context: Context) -> None:
        super().open(context)
        if self._wait is None:
            self._wait = not context.live
        self._socket = BoundSocket(
            self._kind, _QUEUED_PDUS, self._wait, context.stopping, *self._curve
        )
        self._address = self._socket.bind(self._address, context.warn)
        if self._wait and context.live:  # samples would be lost during a later wait
            self._socket.wait_until_wanted(PDU_START)

    def write(self, batch: DecodedFrames | Messages) -> None:
        if isinstance(batch, Messages):
            self._write_messages(batch)
        else:
            self._write_frames(batch)

    def counts(self) -> dict[str, Any]:
        return {"pdu": self._address, "pdus_sent": self._sent, "pdus_unsent": self._unsent}

    def _write_messages(self, batch: Messages) -> None:
        if self._is_wanted(len(batch)):
            for message in batch:
                known = {name: x for name, x in message.facts().items() if x is not None}
                self._send(pack_pdu(known | {"crc_ok": True}, message.data))

    def _write_frames(self, batch: DecodedFrames) -> None:
        rows = batch.rows
        chosen = rows["status"] != Status.SHED if self._failed else rows["crc_ok"]
        if self.context.edge.carries(Messages):
            chosen = chosen & ~rows["crc_ok"]
        frames = chosen.nonzero()[0]
        if not self._is_wanted(len(frames)):
            return
        columns = [rows[name][frames].tolist() for name in _METADATA]
        for frame, *values in zip(frames, *columns, strict=True):
            known = {
                name: x for name, x in zip(_METADATA, values, strict=True) if not math.isnan(x)
            }
            self._send(pack_pdu(known, batch.payloads[frame, : batch.lengths[frame]].tobytes()))

    def _is_wanted(self, count: int) -> bool:
        """Whether anybody would get the next `count` PDUs. If not, they count as unsent."""
        if self._wait or self._socket.is_wanted(PDU_START):
            return True
        self._unsent += count
        return False

    def _send(self, pdu: bytes) -> None:
        if self._wait and not self._sent and not self._unsent:
            notice = threading.Timer(QUIET_WAIT_S, tell_of_waiting, (self.context, self._address))
            notice.daemon = True
            notice.start()
            sent = self._socket.send(pdu)
            notice.cancel()
        else:
            sent = self._socket.send(pdu)
        if sent:
            self._sent += 1
        else:
            self._unsent += 1
