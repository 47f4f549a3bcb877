"""A sink that publishes frames, messages, telemetry and snapshots on a ZeroMQ PUB socket."""

import threading
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import zmq
from numpy.typing import NDArray

from polarsdr.analysis.names import Mode
from polarsdr.analysis.recording.totals import LISTENED_KEY, time_listened
from polarsdr.base import checks
from polarsdr.base.machine import describe_machine
from polarsdr.base.settings import InputFile
from polarsdr.io.zmq.private import PrivateSocket
from polarsdr.io.zmq.sockets import Endpoint, Subscriptions, checked_address
from polarsdr.stream import messages
from polarsdr.stream.accounts.tally import Tally
from polarsdr.stream.batches import DecodedFrames, Messages, Samples, SoftFrames
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context, RunError, describe

_SEND, _MORE = zmq.backend.Socket.send, int(zmq.SNDMORE)
_QUEUED_MESSAGES = 1000  # for each subscriber; a slower one misses messages
_START_S = 10.0  # for which a change waits for the stages that are still opening
_LAST_ANSWER_S = 0.2  # for which closing waits for an answer to `set` that is on its way
_OTHER_TOPICS_S = 0.1  # for which the first subscriber gets to subscribe to its other topics
_SNAPSHOT_PERIOD_S = 0.19  # just under two ticks, so that every second tick sends one
_SPECTRUM_SAMPLES, _CONSTELLATION_POINTS = 4096, 1024  # at most, in a snapshot


class Publisher(Sink):
    """Publishes on a socket that only its user can open, and at `publish` if that is given.

    It never waits for a subscriber, except for the first one with `wait_for_subscriber`. Beside the
    private socket, and nowhere else, it serves `polarsdr set`.

    The private socket is `ipc://FOLDER/NAME.pub`. NAME is the flowgraph's with the lowest free
    number, such as `sdr-rx-1`, so a restart has the same address. FOLDER is
    `$XDG_RUNTIME_DIR/polarsdr`, or the system's usual place. If that cannot be made, is open to
    others or has a path of over 72 bytes, it is `/tmp/polarsdr-...`. Programs find each other only
    if they agree on `XDG_RUNTIME_DIR`.

    The topic `snapshot` is sent only while somebody subscribes to exactly it. Its header has
    `receiver`, `config`, `settings`, `decoder`, `list_size`, `budget_s`, `machine`, `has_crc`,
    `sample_rate`, `frequency_hz`, `time`, `errors`, `ended`, the `summary` so far, and as `recent`
    the frames' figures since the last snapshot. `arrays` lists `[name, type, count]` for the body:
    up to 4,096 `samples` and 1,024 soft `symbols`, each `<f4` or `<c8`. The last snapshot adds
    `listened`, with the Unix times `from` and `until`.
    """

    takes = DecodedFrames | Messages

    def __init__(
        self,
        publish: str | None = None,
        *,
        wait_for_subscriber: bool = False,
        curve_key: InputFile | None = None,
        curve_peer: InputFile | None = None,
    ) -> None:
        self._address = None if publish is None else checked_address("publish", publish)
        self._wait = checks.flag("wait_for_subscriber", wait_for_subscriber)
        self._curve = curve_key, curve_peer
        self._endpoint: Endpoint | None = None
        self._private: PrivateSocket | None = None
        self._streaming = threading.Event()
        self._server: threading.Thread | None = None
        self._message_count = 0
        self._recent: Tally | None = None  # since the last snapshot, while anybody wants them
        self._snapshot_at = 0.0

    def open(self, context: Context) -> None:
        super().open(context)
        self._endpoint = Endpoint(zmq.XPUB, *self._curve)
        self._socket = self._endpoint.socket
        self._socket.sndhwm = _QUEUED_MESSAGES
        self._bind(self._endpoint, context)
        if private := self._private:
            self._server = context.spawn(
                lambda: private.control.serve(self._apply_change), "control"
            )
        self._machine = describe_machine()
        self._subscriptions = Subscriptions(self._socket)
        if self._wait and self._subscriptions.wait(context.stopping):
            time.sleep(_OTHER_TOPICS_S)
            self._subscriptions.topics()

    def write(self, batch: DecodedFrames | Messages) -> None:
        if isinstance(batch, DecodedFrames):
            if self._subscriptions.wants(messages.FRAMES):
                self._send(messages.pack_frames(self.context.run, batch))
            return
        if self._subscriptions.wants(messages.MESSAGES):
            for number, message in enumerate(batch, self._message_count):
                self._send(messages.pack_message(self.context.run, number, message))
        self._message_count += len(batch)

    def write_rows(self, rows: NDArray[np.void]) -> None:
        if self._subscriptions.wants(messages.TELEMETRY):
            self._send(messages.pack_telemetry(self.context.run, rows))
        if self._recent:
            self._recent.add(rows)

    def tick(self) -> None:
        self._streaming.set()
        if messages.SNAPSHOT not in self._subscriptions.topics():
            self._recent = None
        elif time.monotonic() - self._snapshot_at >= _SNAPSHOT_PERIOD_S:
            self._send_snapshot()

    def close(self) -> None:
        try:
            if self._recent:  # not in `flush`, which a run that breaks down never reaches
                self._send_snapshot(ended=True)
        finally:
            self._unbind()

    def counts(self) -> dict[str, Any]:
        return {"publish": self._address}

    def _unbind(self) -> None:
        if self._private:
            self._private.remove()
            self._private = None
        if self._server:
            self._server.join(_LAST_ANSWER_S)
        if self._endpoint:
            self._endpoint.close()

    def _apply_change(self, values: Mapping[str, Any]) -> dict[str, Any]:
        if not self._streaming.wait(_START_S):
            raise RunError("the receiver has not started yet")
        return self.context.shared.set(values)

    def _bind(self, endpoint: Endpoint, context: Context) -> None:
        try:
            self._private = PrivateSocket(
                str(context.config.get("name", "")), endpoint.bind_in_clear
            )
        except OSError as error:
            if self._wait and not self._address:
                raise
            context.warn(
                "`set` cannot find this run, and monitor and record need --publish: "
                + describe(error)
            )
        if self._address:
            self._address = endpoint.bind(self._address, context.warn)
            return
        self._address = self._private.address if self._private else None
        if any(self._curve):
            context.warn("the publisher's CURVE keys have no use without --publish")

    def _send(self, parts: list[bytes]) -> None:
        """Send a ZeroMQ message, unless it is a table without rows."""
        if parts[2] or parts[0] in (messages.SNAPSHOT, messages.MESSAGES):
            # `send_multipart` takes three times as long.
            socket = self._socket
            _SEND(socket, parts[0], _MORE)
            _SEND(socket, parts[1], _MORE)
            _SEND(socket, parts[2])

    def _send_snapshot(self, ended: bool = False) -> None:
        context, now = self.context, time.monotonic()
        first, last, summary = context.path[0], context.edge, context.summary()
        seconds = now - self._snapshot_at if self._recent else 0.0
        header = {
            "receiver": self._private.name if self._private else None,
            "config": context.config,
            "decoder": last.settings.get("decoder"),
            "list_size": last.settings.get("list_size"),
            "settings": {**last.settings, "budget": context.budget_s},
            "has_crc": last.has_crc,
            "ended": ended,
            "errors": context.shared.errors,
            "time": time.time(),
            "machine": self._machine,
            "sample_rate": first.sample_rate,
            "frequency_hz": first.frequency_hz,
            "budget_s": context.budget_s,
            "summary": summary,
            "recent": (self._recent or Tally()).figures() | {"seconds": seconds},
        }
        if ended:
            header[LISTENED_KEY] = time_listened(context, summary)
        self._recent, self._snapshot_at = Tally(), now
        latest = [edge.latest for edge in context.path]
        self._send(messages.pack_snapshot(context.run, header, _newest_arrays(latest)))


def _newest_arrays(latest: list[Any]) -> dict[str, NDArray]:
    """Return the newest samples and soft symbols, from the last batch at each edge of the chain."""
    samples: NDArray = np.zeros(0, np.float32)
    if latest and isinstance(latest[0], Samples):
        samples = latest[0].data[-_SPECTRUM_SAMPLES:]
    return {"samples": samples, "symbols": _soft_symbols(latest)[-_CONSTELLATION_POINTS:]}


def _soft_symbols(latest: list[Any]) -> NDArray:
    """Return the symbols of the first batch of frames, scaled to a magnitude near 1."""
    for batch in latest:
        if not isinstance(batch, SoftFrames | DecodedFrames) or not len(batch):
            continue
        if isinstance(batch, SoftFrames):
            if batch.symbols is not None:
                return batch.symbols.ravel()
            scale = 4 * 10 ** (batch.rows["esn0_db"][-1] / 10)  # a BPSK LLR is 4·Es/N0·symbol
            return batch.llrs.ravel()[-_CONSTELLATION_POINTS:] / scale
        if batch.rows["mode"][-1] in (Mode.PBCH, Mode.PDCCH):
            # The 5G stage decodes its frames itself. Each pair of their LLRs is a QPSK symbol.
            symbols = batch.llrs[-1, 0::2] + 1j * batch.llrs[-1, 1::2]
            symbols = symbols[symbols != 0]  # the subcarriers outside the sampled band
            if len(symbols):
                return symbols / np.sqrt(np.mean(np.abs(symbols) ** 2))
    return np.zeros(0, np.float32)
