"""What all the points of one code's sweep share: its channel, its frames and its decoders.

Frames come in chunks of a fixed size. A chunk's payloads and noise follow from the seed, the level
and its index alone, so it does not matter which worker decodes it, or how often. numpy does not
promise the same fading in all its versions, so `sweep.json` notes the version.
"""

import hashlib
import math
import threading
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.sweep.axes import DecoderChoice
from polarsdr.analysis.sweep.channels import BITS_PER_SYMBOL, SweepChannel
from polarsdr.analysis.sweep.named_decoders import NamedDecoder, UserDecoder, UserDecoderAdapter
from polarsdr.base import checks
from polarsdr.code.construction import equivalent_means
from polarsdr.code.embedding import Code, embedding_of, mother_of
from polarsdr.decoders import registry
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.variant_file import VariantFile

CHUNK_SAMPLES = 1 << 18  # part of the sweep format: another size would draw other noise
_MAX_CHUNK_FRAMES = 4096
Frames = tuple[NDArray[np.uint8], NDArray[np.float32]]  # payloads and LLRs
# The threads of a Dask worker may serve sweeps whose files give one name different meanings.
_REGISTRY_LOCK = threading.Lock()


class Experiment:
    """A code, a channel and a seed, which fix every frame. A level is a value on `axis`."""

    def __init__(
        self,
        code: Code,
        seed: int,
        list_size: int,
        variant_file: VariantFile | None = None,
        *,
        channel: SweepChannel | None = None,
        axis: str = "ebn0",
        rate_includes_crc: bool = False,
        design_each: bool = False,
        baseline: NamedDecoder | None = None,
    ) -> None:
        self.code, self.seed, self.list_size = code, seed, list_size
        self.channel, self.axis, self.baseline = channel or SweepChannel(), axis, baseline
        self.design_each = checks.flag("design_each", design_each)
        self.chunk_frames = max(1, min(CHUNK_SAMPLES // code.n, _MAX_CHUNK_FRAMES))
        self.fingerprint = _fingerprint(code)
        self._variant_file = variant_file
        counted = code.k
        if checks.flag("rate_includes_crc", rate_includes_crc):
            if self.channel.takes_probability or callable(self.channel.kind):
                raise ValueError("rate_includes_crc is for the built-in channels with an Eb/N0")
            counted += _crc_bits(code)
        bits_per_symbol = counted / code.n * BITS_PER_SYMBOL[self.channel.modulation]
        self.settings: dict[str, Any] = self.channel.describe() | {
            "axis": axis,
            "rate_includes_crc": bool(rate_includes_crc),
            "design_each": self.design_each,
            "channel_digest": self.channel.digest(code.n, 0.1 if axis == "probability" else 1.0),
            "baseline": baseline and baseline.name,
            "esn0_shift_db": 10 * math.log10(bits_per_symbol),  # Es/N0 − the sweep's Eb/N0
            "crc_shift_db": 10 * math.log10(counted / code.k),  # payload Eb/N0 − the sweep's
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Experiment) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[object, ...]:
        settings = tuple(self.settings.values())
        return self.fingerprint, self.seed, self.list_size, self._variant_file, settings

    def payload_ebn0(self, level: float) -> float:
        """Convert a level to the Eb/N0 in dB per payload bit."""
        shift_db = self.settings["esn0_shift_db"] if self.axis == "esn0" else 0.0
        return level - shift_db + self.settings["crc_shift_db"]

    def channel_level(self, level: float) -> float:
        """Convert a level for `SweepChannel.llrs`. A user's channel gets it unchanged."""
        return level if callable(self.channel.kind) else self.payload_ebn0(level)

    def digest(self, named: NamedDecoder) -> str | None:
        """Check a decoder's keywords, and return what identifies it beyond its name, or None."""
        recipe, file = named.recipe, self._variant_file
        if isinstance(recipe, UserDecoder):
            return recipe.digest(self.code)
        own, keywords = file.load() if file else [], dict(recipe.parameters)
        # `Decoder` would refuse them too, but only once the folder has been made.
        registry.check_keywords(recipe.variant, keywords)
        extras = [] if named.name == str(recipe) else [str(recipe)]
        if file and registry.list_variant(recipe.variant, keywords).name in own:
            extras.append(file.digest)
        return " ".join(extras) or None

    def longest_list(self, recipe: DecoderChoice | UserDecoder) -> int:
        """Return the largest list size that this decoder uses."""
        if isinstance(recipe, UserDecoder):
            return self.list_size
        if recipe.variant in ("sc", "sc-flip"):
            return 1
        keywords = dict(recipe.parameters)
        sizes = np.ravel(keywords.get("list_size", keywords.get("schedule", self.list_size)))
        return checks.integer("list_size", sizes.tolist()[-1], 1)

    def decoder(
        self, recipe: DecoderChoice | UserDecoder, level: float, code: Code | None = None
    ) -> Decoder | UserDecoderAdapter:
        """Build a decoder. A variant gets the channel's Eb/N0 and the list size by default."""
        if isinstance(recipe, UserDecoder):
            return recipe.build(code or self.code)
        keywords: dict[str, Any] = {"ebn0": self._ebn0_hint(level)} | dict(recipe.parameters)
        if "schedule" not in keywords:
            keywords.setdefault("list_size", self.list_size)
        with _REGISTRY_LOCK:
            if self._variant_file:
                self._variant_file.load()
            return Decoder(code or self.code, recipe.variant, **keywords)

    def _ebn0_hint(self, level: float) -> float | None:
        """Return the Eb/N0 of BPSK with equal capacity, for which thresholds are calibrated."""
        if self.axis == "probability" or self.channel.kind == "block-rayleigh":
            return None  # the decoder then estimates it for each frame
        if self.channel.is_binary_awgn or callable(self.channel.kind):
            return self.payload_ebn0(level)
        return _equivalent_ebn0(self.channel, self.code.n, self.code.k, self.payload_ebn0(level))

    def chunk(
        self, level: float, index: int, code: Code | None = None, noise_of: float | None = None
    ) -> Frames:
        """Draw chunk `index`: (chunk_frames, k) payloads and their (chunk_frames, n) LLRs.

        With `noise_of`, the random numbers are those of that level, scaled to this one.
        """
        key = round((level if noise_of is None else noise_of) * 1e6) % (1 << 32)
        seeds, code = np.random.SeedSequence(self.seed, spawn_key=(key, index)), code or self.code
        rng = np.random.Generator(np.random.SFC64(seeds))
        octets = rng.bit_generator.random_raw((self.chunk_frames, -(-code.k // 64))).view(np.uint8)
        payloads = np.unpackbits(octets, axis=1, count=code.k, bitorder="little")
        words, rate = code.encode(payloads), code.k / code.n
        return payloads, self.channel.llrs(words, self.channel_level(level), rate, rng)


@lru_cache(maxsize=1024)
def _equivalent_ebn0(channel: SweepChannel, n: int, k: int, ebn0_db: float) -> float:
    unknown = replace(channel, llr_bits=None).equivocations(n, ebn0_db, k / n).mean()
    return round(10 * math.log10(equivalent_means(unknown) * n / (4 * k)), 2)


def _crc_bits(code: Code) -> int:
    blocks = len(embedding_of(code).mother_codewords(np.zeros((1, code.k), np.uint8)))
    return blocks * len(mother_of(code).checks)


def _fingerprint(code: Code) -> str:
    """Hash a code by what it sends, however it was described."""
    octets = np.frombuffer(hashlib.shake_128(b"polarsdr").digest(4 * code.k), np.uint8)
    codewords = code.encode(np.unpackbits(octets).reshape(32, code.k))
    digest = hashlib.sha256(f"{code.n},{code.k},{mother_of(code).unfrozen.tolist()}".encode())
    digest.update(np.packbits(codewords).tobytes())
    return digest.hexdigest()[:16]
