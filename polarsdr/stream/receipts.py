"""What a sink tells the stages before it about the fate of their batches."""

import math
from typing import NamedTuple


class Sent(NamedTuple):
    """The progress of a sink that sends samples in real time, such as a radio."""

    sample_rate: float  # at which they really go
    samples: int  # that have surely left
    busy_until: float  # the `time.monotonic()` by which all that it took will have left

    def scaled(self, ratio: float) -> "Sent":
        """The same, for an edge that has `ratio` times the samples."""
        return Sent(self.sample_rate * ratio, math.floor(self.samples * ratio), self.busy_until)


class Unsent(NamedTuple):
    """The samples before this index that are not yet `Sent` never will be."""

    samples: int


class Departed(NamedTuple):
    """A transmitter is done with the oldest message that it still had."""

    is_whole: bool  # all of it has left the radio


class Undelivered:
    """A sink could not write all that it was given."""


Receipt = Sent | Unsent | Departed | Undelivered
