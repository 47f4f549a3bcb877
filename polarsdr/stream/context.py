"""What the stages of one run share."""

import os
import threading
import traceback
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from polarsdr.link.losses import Losses
from polarsdr.stream.accounts.tally import Tally


class RunError(Exception):
    """A failure while running, with a message for the user."""


@dataclass
class Context:
    # Facts about the stream. A stage sets them in `open`, for the stages after it.
    sample_rate: float | None = None
    frequency_hz: float | None = None  # the centre of the band
    real: bool = False  # the samples are float32, not IQ
    live: bool = False  # samples come in their own time, so deadlines make sense
    from_radio: bool = False
    sent_known: bool = False  # frames come with the payloads that were sent
    decoder: str | None = None  # the variant's name
    list_size: int | None = None  # as selected
    time_of: Callable[[Any], Any] | None = None  # a recording's Unix times, from sample indices
    recorded_time: bool = False  # frames get those
    has_crc: bool = True
    has_messages: bool = False  # `Messages` come beside the frames
    losses: Callable[[], Losses] | None = None  # of those, so far
    symbol_rate: float | None = None
    frame_samples: float | None = None  # from one frame's start to the next, within a burst
    undelivered: bool = False  # a sink could not write all that it was given
    samples_sent: int | None = None  # by a radio, which may have held more when the run ended
    busy_until: float = 0.0  # the `time.monotonic()` by which it will have sent all that it took
    inputs: list[str] = field(default_factory=list)  # files that no output may replace
    waited_s: float = 0.0  # for a first subscriber, which is not streaming time
    idle_s: float = 0.0  # so far, in which the chain waited for its source
    backlog: float = 0.0  # what still waits in the source, in multiples of the batch just read

    # Set by the runner.
    run: str = field(default_factory=lambda: uuid.uuid4().hex[:12])  # tells runs apart
    frame_limit: int | None = None  # the run ends when so many are out
    budget_s: float | None = None
    config: dict[str, Any] = field(default_factory=dict)  # the whole flowgraph, fit for JSON
    summary: Callable[[], dict[str, Any]] = dict  # the run's figures so far
    tally: Tally = field(default_factory=Tally)  # of the rows published so far
    latest: list[Any] = field(default_factory=list)  # the source's and each block's last batch
    on_warning: Callable[[str], None] | None = None

    finished: bool = False  # a stage has all it wants: the run ends as if its source had
    stopping: threading.Event = field(default_factory=threading.Event)  # ends every wait
    warnings: dict[str, str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)

    def warn(self, message: str, kind: str | None = None) -> None:
        """Tell the user now and in the summary, once for each `kind` (by default, the message)."""
        if (kind or message) not in self.warnings:
            self.warnings[kind or message] = message
            if self.on_warning:
                self.on_warning(message)

    def fail(self, message: str) -> None:
        """End the run as a failure. It still flushes, closes and gives its summary."""
        if message not in self.errors:
            self.errors.append(message)
        self.stopping.set()

    def spawn(self, work: Callable[[], None], name: str) -> threading.Thread:
        """Run `work` in a thread whose errors end the run. Join it in `close`."""

        def supervised() -> None:
            try:
                work()
            except Exception as error:
                self.fail(f"{name}: {describe(error)}")

        thread = threading.Thread(target=supervised, name=name, daemon=True)
        thread.start()
        return thread


def describe(error: BaseException) -> str:
    """One line about an error. Only those not written for users show their type."""
    if os.environ.get("POLARSDR_TRACEBACK"):
        return "".join(traceback.format_exception(error))
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, RunError | ValueError | TypeError | OSError):
        return str(error)
    return f"{type(error).__name__}: {error}"
