"""Frames as GNU Radio PDUs, for its ZMQ SUB and PULL Message Sources."""

from typing import Any

import zmq

from polarsdr import checks
from polarsdr.io.pdu import pack_pdu
from polarsdr.io.sockets import Audience, Endpoint, checked_address
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context
from polarsdr.stream.rows import Status

_SOCKETS = {"pub": zmq.XPUB, "push": zmq.PUSH}
_METADATA = ("frame", "sample_index", "crc_ok", "esn0_db", "offset_hz", "sync_quality")
_QUEUED_PDUS = 10_000  # for each reader


class PduSink(Sink):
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
        self._endpoint: Endpoint | None = None
        self._audience: Audience | None = None
        self._sent = self._unsent = 0

    def open(self, context: Context) -> None:
        super().open(context)
        self._endpoint = Endpoint(self._kind, *self._curve)
        self._socket = self._endpoint.socket
        self._socket.sndhwm = _QUEUED_PDUS
        self._socket.maxmsgsize = 4096  # readers have only topics to send
        self._address = self._endpoint.bind(self._address, context.warn)
        if self._kind == zmq.XPUB:
            self._socket.setsockopt(zmq.XPUB_NODROP, self._wait)
            self._audience = Audience(self._socket)
            if self._wait:
                self._audience.wait(context.stopping)

    def write(self, batch: DecodedFrames) -> None:
        rows = batch.rows
        frames = (rows["status"] != Status.SHED if self._failed else rows["crc_ok"]).nonzero()[0]
        if self._audience and not self._audience.topics():
            self._unsent += len(frames)
            return
        columns = [rows[name][frames].tolist() for name in _METADATA]
        for frame, *values in zip(frames, *columns, strict=True):
            known = {name: x for name, x in zip(_METADATA, values, strict=True) if x == x}  # no NaN
            sent = self._send(
                pack_pdu(known, batch.payloads[frame, : batch.lengths[frame]].tobytes())
            )
            self._sent += sent
            self._unsent += not sent

    def close(self) -> None:
        if self._endpoint:
            self._endpoint.close()

    def flush(self) -> None:
        if self._endpoint and self._wait:
            self._endpoint.close(wait_until=self.context.stopping)

    def counts(self) -> dict[str, Any]:
        return {"pdu": self._address, "pdus_sent": self._sent, "pdus_unsent": self._unsent}

    def _send(self, message: bytes) -> bool:
        while True:
            try:
                self._socket.send(message, zmq.NOBLOCK)
            except zmq.Again:  # an XPUB socket always polls as writable, so we cannot poll
                if not self._wait or self.context.stopping.wait(0.002):
                    return False
            else:
                return True
