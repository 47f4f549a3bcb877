"""What a stage knows of the stream that reaches it, and of the run that it is part of.

Stages share no state. What holds from the start, such as the sample rate, travels down in the
`Edge` that each stage copies in `open`. What changes travels down as a `Change` between batches.
What became of the batches travels up as a receipt.
"""

import copy
import os
import threading
import traceback
import uuid
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from polarsdr.code.embedding import Code
from polarsdr.stream.load import Load
from polarsdr.stream.receipts import Receipt, Sent

T = TypeVar("T")


class RunError(Exception):
    """A failure while running, with a message for the user."""


@dataclass
class Edge:
    """The stream between two stages."""

    sample_rate: float | None = None  # samples a second, if that is known
    frequency_hz: float | None = None  # the centre of the band
    live: bool = False  # samples come in their own time, so deadlines make sense
    can_wait: bool = False  # it is live, but loses nothing by being held back
    real: bool = False  # the samples are float32, not IQ
    from_radio: bool = False  # the source is a radio
    time_of: Callable[[Any], Any] | None = None  # a recording's Unix times, from sample indices
    recorded_time: bool = False  # rows get their `time_ns` from `time_of`
    symbol_rate: float | None = None  # of a link's frames
    frame_samples: float | None = None  # from one frame's start to the next, within a burst
    codes: tuple[Code, ...] = ()  # that frames may name, besides the flowgraph's
    sent_known: bool = False  # frames come with the payloads that were sent
    has_crc: bool = True  # the decoder could check its frames
    kinds: tuple[type, ...] = ()  # the classes of the batches that pass
    settings: Mapping[str, Any] = field(default_factory=dict)  # in force, of the stages so far
    latest: Any = None  # the batch that passed last

    def carries(self, kind: type) -> bool:
        """Whether batches of this kind pass here."""
        return any(issubclass(each, kind) for each in self.kinds)

    def take_over(self, values: Mapping[str, Any]) -> None:
        """Put new settings in force. The centre moves as far as the radio does."""
        if (frequency := values.get("frequency")) is not None:
            tuned, centre = self.settings.get("frequency"), self.frequency_hz
            self.frequency_hz = frequency + (centre - tuned if tuned and centre else 0)
        self.settings = {**self.settings, **values}


@dataclass
class Shared:
    """The state of a whole run. Stages reach it through their contexts."""

    config: dict[str, Any] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    on_warning: Callable[[str], None] | None = None
    set: Callable[[Mapping[str, Any]], dict[str, Any]] = dict  # `Runner.set`
    run: str = field(default_factory=lambda: uuid.uuid4().hex[:12])
    finished: bool = False  # the run ends as if its source had
    stopping: threading.Event = field(default_factory=threading.Event)
    warnings: dict[str, str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    objects: dict[Hashable, Any] = field(default_factory=dict)


class Context:
    """A stage's own view of its run.

    `edge` describes the stream that reaches the stage. What the stage sets there in `open` holds
    for the stages after it. `path` has the edges from the source's to this one.

    `budget_s`, `config` and `run` are the budget, the configuration and the run's identifier.
    `summary()` gives the figures so far, and `load` tells how busy the chain is. `stopping` is an
    event that must end every wait. Add any file that the stage reads to `inputs`, so that no output
    replaces it.
    """

    def __init__(
        self, shared: Shared | None = None, *, budget_s: float | None = None, **edge: Any
    ) -> None:
        self.shared = shared = shared or Shared()
        self.config, self.run, self.inputs = shared.config, shared.run, shared.inputs
        self.stopping, self.budget_s = shared.stopping, budget_s
        self.summary: Callable[[], dict[str, Any]] = dict
        self.load, self.edge = Load(), Edge(**edge)
        self.path = [self.edge]
        self._listeners: list[Callable[[Receipt], None]] = []  # one for each edge before

    def after(self, listener: Callable[[Receipt], None]) -> "Context":
        """The context of the next stage, whose receipts go to this stage's `listener`."""
        following = copy.copy(self)
        following.edge = replace(self.edge)
        following.path = [*self.path, following.edge]
        following._listeners = [*self._listeners, listener]
        return following

    @property
    def sample_rate(self) -> float | None:
        """Samples a second. A resampler sets it, and numbers its samples at the new rate."""
        return self.edge.sample_rate

    @sample_rate.setter
    def sample_rate(self, rate: float | None) -> None:
        edge = self.edge
        if (time_of := edge.time_of) and rate and edge.sample_rate and rate != edge.sample_rate:
            step = edge.sample_rate / rate
            edge.time_of = lambda indices: time_of(indices * step)
        edge.sample_rate = rate

    @property
    def frequency_hz(self) -> float | None:
        """The centre of the band."""
        return self.edge.frequency_hz

    @frequency_hz.setter
    def frequency_hz(self, frequency_hz: float | None) -> None:
        self.edge.frequency_hz = frequency_hz

    @property
    def live(self) -> bool:
        """Whether samples come in their own time, as from a radio."""
        return self.edge.live

    @live.setter
    def live(self, live: bool) -> None:
        self.edge.live = live

    @property
    def failed(self) -> bool:
        """Whether any stage has failed."""
        return bool(self.shared.errors)

    def warn(self, message: str, kind: str | None = None) -> None:
        """Tell the user now and in the summary, once for each `kind` (by default, the message)."""
        if (kind or message) not in self.shared.warnings:
            self.shared.warnings[kind or message] = message
            self.tell(message)

    def tell(self, message: str) -> None:
        """Tell the user now, however often it was said, and leave it out of the summary."""
        if self.shared.on_warning:
            self.shared.on_warning(message)

    def fail(self, message: str) -> None:
        """End the run as a failure. It still flushes, closes and gives its summary."""
        if message not in self.shared.errors:
            self.shared.errors.append(message)
        self.stopping.set()

    def finish(self) -> None:
        """End the run as if its source had ended."""
        self.shared.finished = True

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

    def report(self, receipt: Receipt) -> None:
        """Hand a receipt to `acknowledge` of each stage before this one, in its own samples."""
        later_rate = None
        for listener, edge in zip(self._listeners[::-1], self.path[-2::-1], strict=True):
            rate = edge.sample_rate
            if isinstance(receipt, Sent) and rate and later_rate and rate != later_rate:
                receipt = receipt.scaled(rate / later_rate)
            later_rate = rate
            listener(receipt)

    def share(self, key: Hashable, make: Callable[[], T]) -> T:
        """In `open`: the run's one object for this key, which the first stage to ask makes."""
        if key not in self.shared.objects:
            self.shared.objects[key] = make()
        return self.shared.objects[key]


def describe(error: BaseException) -> str:
    """One line about an error, or its traceback if `POLARSDR_TRACEBACK` is set.

    Only errors whose text was not written for users show their type.
    """
    if os.environ.get("POLARSDR_TRACEBACK"):
        return "".join(traceback.format_exception(error))
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, RunError | ValueError | TypeError | OSError):
        return str(error)
    return f"{type(error).__name__}: {error}"
