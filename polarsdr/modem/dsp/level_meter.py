"""Detects silence, clipping and implausible values in a stream of IQ."""

from collections.abc import Iterator

import numpy as np

from polarsdr.modem.dsp.iq import IQ, floats

# Only excerpts are examined, to save time. Their spacing grows with the stream, up to a limit.
_EXCERPT, _EXCERPT_SPACING = 2048, 1 << 17
_CLIPPED_SHARE = 0.02  # of an excerpt's values, beyond which the user is told
_MIN_VALUES = 512  # in fewer, the two extremes alone would come near that share
_MIN_CLIPPING_LEVEL = 0.4  # of full scale
_LARGEST = 2.0**49  # the limit of `filters.copy_finite`

NO_SAMPLES = "No samples arrived. Check the source: the device and its cable, or the input file."
SILENT = "The samples are silent (all the same value). Check --gain, the device, or the recording."
SWAP_IQ = "give --swap-iq, or leave it out if you gave it"


class LevelMeter:
    """Examines excerpts of a stream.

    `samples` counts all that came. `varied` says that they were not all equal, and `implausible`
    that many were NaN, infinite or huge.
    """

    def __init__(self) -> None:
        self.samples = 0
        self.worst_clipping = 0.0  # the share of an excerpt's values that lay at its extremes
        self.varied = self.implausible = False
        self._next = 0
        self._first_value: complex | None = None

    def watch(self, samples: IQ) -> None:
        """Take the next (samples,) of the stream."""
        if not self.varied and len(finite := samples[np.isfinite(samples)]):
            # Every sample counts here, since a burst in digital silence may miss the excerpts.
            if self._first_value is None:
                self._first_value = finite[0]
            self.varied = bool((finite != self._first_value).any())
        start, self.samples = self.samples, self.samples + len(samples)
        while self._next < self.samples:
            first = max(self._next - start, 0)
            self._examine(samples[first : first + _EXCERPT])
            self._next = start + first + min(_EXCERPT + (start + first) // 4, _EXCERPT_SPACING)

    def explain_values(self) -> Iterator[str]:
        """Yield a hint if the values suggest a wrong sample format."""
        if self.implausible:
            yield (
                "Many sample values were NaN, infinite or huge. Check that the samples have the "
                "format that they are read as (--format)."
            )

    def explain_clipping(self) -> Iterator[str]:
        """Yield a hint if the samples clip."""
        if self.worst_clipping > _CLIPPED_SHARE:
            yield (
                f"The samples are clipping: up to {self.worst_clipping:.0%} lie at full scale. "
                "Lower --gain, or move the radios apart."
            )

    def _examine(self, excerpt: IQ) -> None:
        values = floats(excerpt)
        low, high = values.min(), values.max()
        if not -_LARGEST < low <= high < _LARGEST:
            self.implausible |= bool(np.mean(~(abs(values) < _LARGEST)) > _CLIPPED_SHARE)
            excerpt = excerpt[np.isfinite(excerpt)]
            if not len(excerpt):
                return
            values = floats(excerpt)
            low, high = values.min(), values.max()
        # A weak signal in a few bits has many values at its extremes too, but far from full scale.
        if len(values) >= _MIN_VALUES and low < -_MIN_CLIPPING_LEVEL and high > _MIN_CLIPPING_LEVEL:
            clipped = np.count_nonzero((values == low) | (values == high)) / len(values)
            self.worst_clipping = max(self.worst_clipping, clipped)
