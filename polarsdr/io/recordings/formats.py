"""Sample formats, and conversion between their bytes and floats."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks

MAX_CHANNELS = 64

#: The usual names of raw formats, as SigMF data types.
RAW_FORMATS = {"cf32": "cf32_le", "cs16": "ci16_le", "cs8": "ci8", "cu8": "cu8"}
FORMATS = ("sigmf", "wav", *RAW_FORMATS)

_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_(le|be))?")


@dataclass(frozen=True)
class SampleFormat:
    """How samples are stored: I before Q, and the channels interleaved."""

    kind: str
    """f, i or u: floating-point, signed or unsigned."""
    width: int
    """Bytes in one number."""
    is_complex: bool = True
    big_endian: bool = False
    channels: int = 1
    """Interleaved signals. I and Q together are one."""
    bits: int | None = None
    """The bits in use, where integers do not fill their words."""
    centre_bias: float = 0.5
    """How far the zero of unsigned samples lies below mid-scale: 127.5 raw, but 128 in WAV."""

    @property
    def sample_bytes(self) -> int:
        """The size of one sample of all channels."""
        return self.width * (2 if self.is_complex else 1) * self.channels

    def decode(self, data: bytes, channel: int = 0) -> NDArray[np.complex64] | NDArray[np.float32]:
        """One channel of whole samples as (samples,) complex64 or float32, with full scale at 1."""
        if self.width == 3:
            words = np.zeros((len(data) // 3, 4), np.uint8)
            words[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            numbers = words.view("<i4") >> 8
        else:
            numbers = np.frombuffer(data, self._dtype)
        parts = numbers.reshape(-1, self.channels, 2 if self.is_complex else 1)[:, channel]
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.ascontiguousarray(parts, np.float32).reshape(-1)
        if self.kind == "u":
            values -= self._full_scale - self.centre_bias
        if self.kind != "f":
            values *= 1 / self._full_scale
        return values.view(np.complex64) if self.is_complex else values

    def encode(self, samples: NDArray[np.complex64]) -> tuple[bytes, int]:
        """The bytes of (samples,) complex64, and how many samples were clipped.

        It writes one channel, as floats or as integers of up to 16 bits.
        """
        values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if self.kind == "f":
            return values.astype(self._dtype, copy=False).tobytes(), 0
        scaled = values * np.float32(self._full_scale)
        if self.kind == "u":
            scaled += self._full_scale - self.centre_bias
        np.rint(scaled, out=scaled)
        limits, clipped = np.iinfo(self._dtype), 0
        if not limits.min <= scaled.min(initial=0) <= scaled.max(initial=0) <= limits.max:
            fitted = np.nan_to_num(scaled).clip(limits.min, limits.max)
            scaled, clipped = fitted, int(np.count_nonzero((fitted != scaled).view(np.uint16)))
        return scaled.astype(self._dtype).tobytes(), clipped

    @property
    def _dtype(self) -> str:
        return f"{'>' if self.big_endian else '<'}{self.kind}{self.width}"

    @property
    def _full_scale(self) -> float:
        return 2.0 ** ((self.bits or 8 * self.width) - 1)


def interleaved(kind: str, width: int, channels: int, audio: bool) -> SampleFormat:
    """The format of a sound file. Pairs of channels are I and Q, unless they are `audio`."""
    is_complex = channels % 2 == 0 and not audio
    signals = channels // 2 if is_complex else channels
    return SampleFormat(kind, width, is_complex, channels=signals, centre_bias=0)


def sample_format(
    name: str, what: str = "sample format", offered: Iterable[str] = RAW_FORMATS
) -> SampleFormat:
    """A format by its usual name (cs16) or its SigMF data type (ci16_le).

    An error lists the names `offered`, and some data types.
    """
    spelt = str(name).strip().lower()
    match = _DATATYPE.fullmatch(RAW_FORMATS.get(spelt, spelt))
    if not match:
        examples = [*offered, "cf32_le", "ci16_le", "ci32_le", "ci8", "rf32_le", "ri16_le"]
        raise ValueError(checks.unknown(what, name, examples))
    domain, number, order = match.groups()
    return SampleFormat(number[0], int(number[1:]) // 8, domain == "c", order == "be")
