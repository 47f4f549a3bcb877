"""Frames as GNU Radio PDUs, for its ZMQ SUB and PULL Message Sources."""

from typing import Any

import zmq

from polarsdr.base import checks
from polarsdr.blocks.outlet import OutletSink
from polarsdr.io.zmq.bound_socket import Outlet
from polarsdr.io.zmq.pmt_pdu import PDU_START, pack_pdu
from polarsdr.io.zmq.sockets import checked_address
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.context import Context
from polarsdr.stream.row_layout import Status

_SOCKETS = {"pub": zmq.XPUB, "push": zmq.PUSH}
_METADATA = ("frame", "sample_index", "crc_ok", "esn0_db", "offset_hz", "sync_quality")
_QUEUED_PDUS = 10_000  # for each reader


class PduSink(OutletSink):
    """Binds `pdu`, and sends a PDU for each good frame, or with `failed` for each decoded one.

    A slow or absent reader misses PDUs. With `wait`, the run waits for it instead.
    """

    takes = DecodedFrames

    def __init__(
        self,
        pdu: str,
        *,
        socket: str = "pub",
        failed: bool = False,
        wait: bool = False,
        curve_key: str | None = None,
        curve_peer: str | None = None,
    ) -> None:
        self._address = checked_address("pdu", pdu)
        self._kind = _SOCKETS[checks.choice("socket", socket, _SOCKETS)]
        self._failed, self._wait = checks.flag("failed", failed), checks.flag("wait", wait)
        self._curve = curve_key, curve_peer
        self._sent = self._unsent = 0

    def open(self, context: Context) -> None:
        super().open(context)
        self._outlet = Outlet(self._kind, _QUEUED_PDUS, self._wait, context.stopping, *self._curve)
        self._address = self._outlet.bind(self._address, context.warn)
        if self._wait:
            self._outlet.wait_until_wanted(PDU_START)

    def write(self, batch: DecodedFrames) -> None:
        rows = batch.rows
        frames = (rows["status"] != Status.SHED if self._failed else rows["crc_ok"]).nonzero()[0]
        if not self._wait and not self._outlet.is_wanted(PDU_START):
            self._unsent += len(frames)
            return
        columns = [rows[name][frames].tolist() for name in _METADATA]
        for frame, *values in zip(frames, *columns, strict=True):
            known = {name: x for name, x in zip(_METADATA, values, strict=True) if x == x}  # no NaN
            payload = batch.payloads[frame, : batch.lengths[frame]].tobytes()
            sent = self._outlet.send(pack_pdu(known, payload))
            self._sent += sent
            self._unsent += not sent

    def counts(self) -> dict[str, Any]:
        return {"pdu": self._address, "pdus_sent": self._sent, "pdus_unsent": self._unsent}
