"""The telemetry that another process's receiver publishes."""

import time
from collections import Counter, deque
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.monitor.live import field, number_field
from polarsdr.analysis.monitor.subscriber import RemoteRows, Subscriber
from polarsdr.analysis.recording.saver import describe_run
from polarsdr.base import checks
from polarsdr.base.machine import describe_machine
from polarsdr.io.zmq.sockets import checked_address
from polarsdr.stream import messages
from polarsdr.stream.accounts.tally import Tally
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.context import Context
from polarsdr.stream.rows import NAMED_COLUMNS

_QUEUED_MESSAGES = 20_000
_DESCRIPTION_WAIT_S = 0.8


class TelemetrySource(Source):
    """Follows the receiver at `publish` through its restarts, for at most `frames` rows."""

    gives = RemoteRows

    def __init__(
        self,
        publish: str = messages.DEFAULT_PUBLISH,
        *,
        frames: int | None = None,
        curve_key: str | None = None,
        curve_peer: str | None = None,
    ) -> None:
        self._address = checked_address("publish", publish)
        self._frames_left = None if frames is None else checks.integer("frames", frames, 1)
        self._curve = curve_key, curve_peer
        self._machine_keys = tuple(describe_machine())
        self._subscriber: Subscriber | None = None
        self._tally = Tally()
        self._counts = Counter(samples_lost=0, rows_missed=0, messages_malformed=0)
        self._about: dict[str, Any] = {"run": None}
        self._next_frame: int | None = None
        # Rows wait here for the snapshot that describes their run, each with its time limit.
        self._waiting: deque[tuple[RemoteRows, float]] = deque()
        self._described = False

    def open(self, context: Context) -> None:
        super().open(context)
        context.live = True
        topics = messages.TELEMETRY, messages.SNAPSHOT
        self._subscriber = Subscriber(self._address, topics, _QUEUED_MESSAGES, *self._curve)

    def read(self, timeout_s: float) -> RemoteRows | None:
        if self._frames_left == 0 or self._subscriber is None:
            raise EndOfStream
        if not self._due() and (parts := self._subscriber.receive(timeout_s)):
            try:
                self._take(parts)
            except ValueError as error:
                self._counts["messages_malformed"] += 1
                self.context.warn(f"skipped a message from {self._address}: {error}", "malformed")
        if not self._due():
            return None
        batch = self._waiting.popleft()[0]
        if self._frames_left is not None:
            batch = RemoteRows(batch.about, batch.rows[: self._frames_left])
            self._frames_left -= len(batch)
        self._tally.add(batch.rows)
        self._counts["samples_lost"] += int(batch.rows["samples_lost"].sum())
        return batch

    def close(self) -> None:
        if self._subscriber:
            self._subscriber.close()

    def counts(self) -> dict[str, Any]:
        return {**self._tally.figures(), **self._counts}

    def hints(self, summary: dict[str, Any]) -> Iterable[str]:
        if self._about["run"] is None:
            yield f"no receiver was heard on {self._address}: give --publish the receiver's address"
        if missed := self._counts["rows_missed"]:
            yield (
                f"{missed:,} rows never got here, as a receiver does not wait for its subscribers. "
                "--record on the receiver itself misses none"
            )

    def _due(self) -> bool:
        return bool(self._waiting) and (self._described or time.monotonic() > self._waiting[0][1])

    def _take(self, parts: list[bytes]) -> None:
        if parts[0] == messages.SNAPSHOT:
            header = messages.unpack_snapshot(parts)[0]
            self._follow(header["run"])
            if not self._described:
                # In place, since the waiting rows share it.
                self._about.update(self._description(header))
                self._described = True
            self._skip_to(int(number_field(header, "summary", "frames") or 0))
            return
        header, rows = messages.unpack_telemetry(parts)
        _check_names(rows)
        if len(rows):
            self._follow(header["run"])
            self._skip_to(int(rows["frame"][0]))
            self._next_frame = int(rows["frame"][-1]) + 1
            limit = time.monotonic() + _DESCRIPTION_WAIT_S
            self._waiting.append((RemoteRows(self._about, rows), limit))

    def _follow(self, run: str) -> None:
        if run != self._about["run"]:
            self._about = self._description({"run": run})
            self._described, self._next_frame = False, None

    def _skip_to(self, frame: int) -> None:
        if self._next_frame is not None:
            self._counts["rows_missed"] += max(0, frame - self._next_frame)
        self._next_frame = frame

    def _description(self, header: dict[str, Any]) -> dict[str, Any]:
        machine = {key: field(header, "machine", key) for key in self._machine_keys}
        decoder, budget_s = str(header.get("decoder") or ""), number_field(header, "budget_s")
        return describe_run(header["run"], decoder, budget_s, header.get("config"), machine)


def _check_names(rows: NDArray[np.void]) -> None:
    for column, names in NAMED_COLUMNS.items():
        if rows[column].max(initial=0) >= len(names):
            raise ValueError(f"its rows have an unknown {column}")
