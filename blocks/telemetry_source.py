"""A source of the telemetry that receivers in other processes publish."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.fields import field, has_crc, number_field
from polarsdr.analysis.monitor.subscriber import Subscriber
from polarsdr.analysis.names import NAMED_COLUMNS
from polarsdr.analysis.recording.columns import ANNOUNCED_KEY
from polarsdr.analysis.recording.saver import describe_run
from polarsdr.analysis.recording.totals import LISTENED_KEY, TOTALS_KEY, totals_of
from polarsdr.base import checks
from polarsdr.base.machine import describe_machine
from polarsdr.base.settings import InputFile
from polarsdr.io.zmq.sockets import checked_address
from polarsdr.stream import messages
from polarsdr.stream.batches import RemoteRows
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.context import Context
from polarsdr.stream.rows import blank_rows

_QUEUED_MESSAGES = 40_000  # ZeroMQ messages, before a recorder that is behind misses some
_DESCRIPTION_WAIT_S = 0.8  # for which rows wait for their run's first snapshot: four periods
_SETTLED_S = 0.5  # without rows, after which those that a snapshot counted will not come
_ALIVE_S = 2.0  # since the last snapshot of a receiver that is still running
_REMEMBERED_RUNS = 1000  # bounds memory under a receiver that keeps restarting


@dataclass
class _FollowedRun:
    """What is known of one run of a receiver."""

    description: dict[str, Any]
    heard_at: float
    receiver: str = ""
    described: bool = False
    ended: bool = False  # its last snapshot came
    announced: int = 0  # the number of rows, according to its last snapshot
    next_frame: int | None = None


class TelemetrySource(Source):
    """Follows the receiver at `publish` through its restarts, for at most `frames` rows.

    Without an address it follows all of this user's receivers on this machine. It starts with the
    rows that follow its subscription. A receiver never waits for it, so the summary counts
    `rows_missed`, and in `ends_unheard` the runs that fell silent before their closing count came.
    """

    gives = RemoteRows
    hints_early = True

    def __init__(
        self,
        publish: str | None = None,
        *,
        frames: int | None = None,
        curve_key: InputFile | None = None,
        curve_peer: InputFile | None = None,
    ) -> None:
        self._address = None if publish is None else checked_address("publish", publish)
        self._frames_left = None if frames is None else checks.integer("frames", frames, 1)
        self._curve = curve_key, curve_peer
        self._machine_keys = tuple(describe_machine())
        self._subscribers: list[Subscriber] = []
        self._counts = Counter(rows_missed=0, messages_malformed=0)
        self._runs: dict[str, _FollowedRun] = {}
        # Rows wait here for the snapshot that describes their run, each with its time limit.
        self._waiting: deque[tuple[_FollowedRun, NDArray[np.void], float]] = deque()

    def open(self, context: Context) -> None:
        super().open(context)
        context.live = True
        # Snapshots have a connection of their own, so that they come when that of the rows is full.
        for topics in ([messages.TELEMETRY], [messages.SNAPSHOT]):
            subscriber = Subscriber(self._address, topics, _QUEUED_MESSAGES, *self._curve)
            self._subscribers.append(subscriber)

    def read(self, timeout_s: float) -> RemoteRows | None:
        if self._frames_left == 0:
            raise EndOfStream
        rows, snapshots = self._subscribers
        while parts := snapshots.receive(0):
            self._parse(self._take_snapshot, parts)
        if not self._has_rows_ready() and (parts := rows.receive(timeout_s)):
            self._parse(self._take_rows, parts)
        elif not self._waiting:
            return self._report_missed_end()
        if not self._has_rows_ready():
            return None
        run, found, _ = self._waiting.popleft()
        batch = RemoteRows(run.description, found[: self._frames_left], run.receiver)
        if self._frames_left is not None:
            self._frames_left -= len(batch)
        return batch

    def close(self) -> None:
        for subscriber in self._subscribers:
            subscriber.close()

    def counts(self) -> dict[str, Any]:
        runs = self._runs.values()
        missed = self._counts["rows_missed"] + sum(
            self._rows_outstanding(run) for run in runs if run.ended
        )
        silent_since = time.monotonic() - _ALIVE_S
        silent = sum(not run.ended and run.heard_at < silent_since for run in runs)
        return {**self._counts, "rows_missed": missed, "ends_unheard": silent}

    def hints(self, summary: dict[str, Any]) -> Iterable[str]:
        if not self._runs and not self._address:
            yield "none of your receivers was heard on this machine: for any other, give --publish"
        elif not self._runs:
            yield f"no receiver was heard on {self._address}: give --publish the receiver's address"
        if missed := summary["rows_missed"]:
            yield (
                f"{missed:,} rows never got here, as a receiver does not wait for its subscribers. "
                "--record on the receiver itself misses none"
            )
        if summary["ends_unheard"]:
            yield "a receiver fell silent without its closing count, so more rows may be missing"

    def _has_rows_ready(self) -> bool:
        if not self._waiting:
            return False
        run, _, limit = self._waiting[0]
        return run.described or time.monotonic() > limit

    def _parse(self, parse: Callable[[list[bytes]], None], parts: list[bytes]) -> None:
        try:
            parse(parts)
        except ValueError as error:
            self._counts["messages_malformed"] += 1
            self.context.warn(f"skipped a receiver's message: {error}", "malformed")

    def _take_snapshot(self, parts: list[bytes]) -> None:
        header = messages.unpack_snapshot(parts)[0]
        run = self._run(header["run"])
        if not run.described:
            run.description, run.receiver = (
                self._describe(header),
                str(header.get("receiver") or ""),
            )
        run.described, run.ended = True, header.get("ended") is True
        run.announced = int(number_field(header, "summary", "frames") or 0)
        if run.ended:  # the recorder shares this dict, and writes it as it closes
            run.description[TOTALS_KEY] = totals_of(header.get("summary"))
            run.description[LISTENED_KEY] = {
                key: number_field(header, LISTENED_KEY, key) for key in ("from", "until")
            }

    def _take_rows(self, parts: list[bytes]) -> None:
        header, rows = messages.unpack_telemetry(parts)
        _check_names(rows)
        if len(rows):
            run = self._run(header["run"])
            if run.next_frame is not None:
                self._counts["rows_missed"] += max(0, int(rows["frame"][0]) - run.next_frame)
            run.next_frame = int(rows["frame"][-1]) + 1
            limit = time.monotonic() + _DESCRIPTION_WAIT_S
            self._waiting.append((run, rows, limit))

    def _report_missed_end(self) -> RemoteRows | None:
        """Return an empty batch for a run whose last rows never came, with their number."""
        for run in self._runs.values():
            if time.monotonic() - run.heard_at > _SETTLED_S and self._rows_outstanding(run):
                self._counts["rows_missed"] += self._rows_outstanding(run)
                run.next_frame = run.announced
                description = {**run.description, ANNOUNCED_KEY: run.announced}
                return RemoteRows(description, blank_rows(0), run.receiver)
        return None

    def _rows_outstanding(self, run: _FollowedRun) -> int:
        return 0 if run.next_frame is None else max(0, run.announced - run.next_frame)

    def _run(self, name: str) -> _FollowedRun:
        if name not in self._runs:
            self._runs[name] = _FollowedRun(self._describe({"run": name}), 0)
            if len(self._runs) > _REMEMBERED_RUNS:
                del self._runs[next(iter(self._runs))]
        self._runs[name].heard_at = time.monotonic()
        return self._runs[name]

    def _describe(self, header: dict[str, Any]) -> dict[str, Any]:
        more = {key: field(header, "machine", key) for key in self._machine_keys}
        more["has_crc"] = has_crc(header)
        decoder, budget_s = str(header.get("decoder") or ""), number_field(header, "budget_s")
        return describe_run(header["run"], decoder, budget_s, header.get("config"), more)


def _check_names(rows: NDArray[np.void]) -> None:
    """Raise `ValueError` if an enumerated column holds a number without a name."""
    for column, names in NAMED_COLUMNS.items():
        if rows[column].max(initial=0) >= len(names):
            raise ValueError(f"its rows have an unknown {column}")
