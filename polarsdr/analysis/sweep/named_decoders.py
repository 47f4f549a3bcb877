"""A sweep's named decoders: variants written as text, and users' own objects.

A user's decoder travels to the workers by cloudpickle. It is never stored: a resumed sweep
recognises it by its output on a few fixed frames.
"""

import hashlib
import math
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.sweep.axes import DecoderChoice, parse_decoders
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import Code
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.result import COUNTERS, DecodeResult

# pss_cycles is 0 wherever it does not apply, as in the built-in variants.
_NO_COUNTERS = dict.fromkeys(COUNTERS.names or (), math.nan) | {"pss_cycles": 0}
_PROBE_BITS = 1 << 13  # in the frames from which a digest is made
_PROBE_EBN0_DB = 0.0  # most frames fail there, and each decoder fails them in its own way


@dataclass(frozen=True)
class UserDecoder:
    """A pickled object with `decode(llrs)`, or a pickled factory that makes one from a code."""

    pickled: bytes = field(repr=False)

    def build(self, code: Code) -> "UserDecoderAdapter":
        """Return a new copy of the decoder for this code."""
        given = pickle.loads(self.pickled)
        return UserDecoderAdapter(given(code) if _is_factory(given) else given, code)

    def digest(self, code: Code) -> str:
        """Hash the decoder's output on fixed frames, to detect a change."""
        sent, llrs = noisy_frames(code, _PROBE_EBN0_DB, max(4, _PROBE_BITS // code.n))
        result = self.build(code).decode(llrs, sent=sent)
        return hashlib.sha256(result.bits.tobytes() + result.crc_ok.tobytes()).hexdigest()[:16]


@dataclass(frozen=True)
class NamedDecoder:
    """A curve's name, and the recipe from which workers build its decoder."""

    name: str
    recipe: DecoderChoice | UserDecoder


class UserDecoderAdapter:
    """Checks a user's results, and returns them as `Decoder` does. A missing counter is NaN."""

    def __init__(self, decoder: Any, code: Code) -> None:
        if not hasattr(decoder, "decode"):
            raise TypeError(f"a decoder must have decode(llrs), but {decoder!r} has none")
        if isinstance(decoder, Decoder) and decoder.code != code:
            raise ValueError(f"{decoder!r} is for another code than the sweep's, {code!r}")
        self._decoder, self.code = decoder, code

    def decode(self, llrs: NDArray[np.float32], *, sent: NDArray[np.uint8]) -> DecodeResult:
        """Decode (frames, n) LLRs, which carry the (frames, k) payloads `sent`."""
        if isinstance(self._decoder, Decoder):
            return self._decoder.decode(llrs, sent=sent)
        result = self._decoder.decode(llrs.copy())  # the other decoders need them unchanged
        bits, name = np.asarray(getattr(result, "bits", result)), type(self._decoder).__name__
        if bits.shape != sent.shape or not ((bits == 0) | (bits == 1)).all():
            raise ValueError(
                f"{name}.decode must return payload bits, 0 or 1, of shape {sent.shape}, or an "
                f"object that has them as `bits`, not {bits.dtype} of shape {bits.shape}"
            )
        crc_ok = np.broadcast_to(np.asarray(getattr(result, "crc_ok", True), bool), len(bits))
        stats = _NO_COUNTERS | getattr(result, "stats", {})
        stats = {key: np.broadcast_to(stats[key], len(bits)) for key in _NO_COUNTERS}
        return DecodeResult(bits.astype(np.uint8), crc_ok, stats, None)


def name_decoders(decoders: Any, codes_vary: bool = False) -> dict[str, NamedDecoder]:
    """Name one decoder, several, or a mapping of them. If `codes_vary`, objects are refused."""
    if isinstance(decoders, Mapping):
        pairs = [(str(name), each) for name, each in decoders.items()]
    elif isinstance(decoders, Iterable) and not isinstance(decoders, str):
        pairs = [("", each) for each in decoders]
    else:
        pairs = [("", decoders)]
    by_name: dict[str, NamedDecoder] = {}
    for name, given in pairs:
        if isinstance(given, str):
            new = [NamedDecoder(name or str(choice), choice) for choice in parse_decoders(given)]
        else:
            new = [NamedDecoder(name or _name_of(given), _pickled(given, codes_vary))]
        for named in new:
            if by_name.setdefault(named.name, named) != named:
                raise ValueError(
                    f"two decoders are named {named.name!r}: give a mapping, with a name for each"
                )
    return by_name


def _pickled(given: Any, codes_vary: bool) -> UserDecoder:
    if not _is_factory(given):
        if not hasattr(given, "decode"):
            raise TypeError(
                "a decoder is text such as 'fast-sscl', an object with decode(llrs), or a class "
                f"or function that makes one from a code, not {given!r}"
            )
        if codes_vary:
            raise ValueError(
                f"{_name_of(given)} is made for one code, but this sweep has several: give a "
                "class or function that makes the decoder from a code"
            )
    try:
        return UserDecoder(cloudpickle.dumps(given))
    except Exception as error:  # whatever the object's own pickling raises
        raise TypeError(
            f"{_name_of(given)} cannot be copied to the workers ({error}): give a class or "
            "function that makes the decoder from a code"
        ) from None


def _is_factory(given: Any) -> bool:
    return isinstance(given, type) or (callable(given) and not hasattr(given, "decode"))


def _name_of(given: Any) -> str:
    if isinstance(given, Decoder):
        return f"{given.variant}, list of {given.list_size}"
    return getattr(given, "__name__", type(given).__name__)
