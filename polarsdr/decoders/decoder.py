"""`Decoder`, the public interface to every variant and engine."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.code.embedding import Code
from polarsdr.decoders import inputs, registry
from polarsdr.decoders.passes import Passes, checked_schedule
from polarsdr.decoders.result import COUNTERS, Candidates, DecodeResult, Trace


class Decoder:
    """Decodes frames of `code` with the named variant. One decoder may serve several threads.

    The variants are "adaptive", "sc", "sc-flip", "scl", "sscl", "fast-sscl", "pss-ss", "pss-ds",
    "sr-scl", "esr-scl", "ca-sr-scl", "prune-delta", "prune-sum", "prune-dynamic" and more;
    `polarsdr decoders` lists them all, with their own keywords. These keywords serve every one:

    - `list_size`: the most paths, from 1 to 4096 (default 8). With "auto", a frame that a list of
      8 fails goes on to longer, pruned lists, as far as its CRC can guard them.
    - `arithmetic`: "minsum" or "exact". `nodes`: "fast" or "bit".
    - `early_exit`: leave a Rate-1 node once no flip survives (default true).
    - `ebn0`: the channel's Eb/N0 in dB, for thresholds that depend on it.
    - `llr_step`: the true LLR of one unit of input. Integers need it where the scale matters.
    - `fixed_point`: {"llr_bits": 6, "metric_bits": 8} decodes integers bit-true, as hardware does.
    - `min_confidence`: below this probability of being right, `crc_ok` is false.
    - `engine`: "lanes" (integers) or "reference" (floating point).
    - `inner` and `schedule`: the list variant that "adaptive" runs, and the sizes that it tries.

    `list_size` × n may be at most 2²⁵. With a list of 1, every list variant is SC. A short list's
    wrong codeword passes a short CRC too often, so "adaptive" starts at a quarter of `list_size`
    for 11 to 15 CRC bits, and at `list_size` for fewer. A decoder pickles as its arguments.

    >>> from polarsdr import PolarCode
    >>> code = PolarCode(8, 4, crc=None, info_positions=[3, 5, 6, 7])
    >>> Decoder(code, "fast-sscl", list_size=4).decode([-3, 2, -4, 1, -1, -2, 3, -5]).bits
    array([1, 0, 1, 1], dtype=uint8)
    """

    if TYPE_CHECKING:

        def __init__(
            self,
            code: Code,
            variant: str = registry.ADAPTIVE,
            *,
            list_size: int | str | None = None,
            arithmetic: str | None = None,
            nodes: str | None = None,
            early_exit: bool = True,
            ebn0: float | None = None,
            llr_step: float | None = None,
            fixed_point: Mapping[str, int] | None = None,
            min_confidence: float | None = None,
            engine: str | None = None,
            inner: str | None = None,
            schedule: Sequence[int] | None = None,
            **keywords: Any,
        ) -> None: ...

    else:

        def __init__(self, code: Code, variant: str = registry.ADAPTIVE, **keywords: Any) -> None:
            self._set_up(code, variant, keywords)

    def _set_up(self, code: Code, variant: str, keywords: dict[str, Any]) -> None:
        self._passes = passes = Passes(code, variant, keywords)
        self._schedule = passes.schedule + passes.ladder
        passes.prepare(passes.ladder)
        self._keywords, self._compiled = keywords, passes.compiled(self._schedule)
        counters = COUNTERS.names or ()
        self._stats = counters if passes.plan.fixed_cycles else counters[:-1]

    @property
    def code(self) -> Code:
        """The code that is decoded."""
        return self._passes.code

    @property
    def variant(self) -> str:
        """The name of the variant."""
        return self._passes.variant

    @property
    def list_size(self) -> int:
        """The longest list that a frame can get, long lists included."""
        return self._passes.longest

    @property
    def schedule(self) -> tuple[int, ...]:
        """The list sizes that `decode` tries in turn: one, unless it is adaptive or "auto"."""
        return self._schedule

    @property
    def ladder(self) -> tuple[int, ...]:
        """The long lists that `list_size="auto"` adds to the end of `schedule`."""
        return self._passes.ladder

    @property
    def list_sizes(self) -> tuple[int, ...]:
        """1, 2, 4, ... `list_size`: the sizes that `warm_up` prepares."""
        return self._passes.list_sizes + self._passes.ladder

    @property
    def engine(self) -> str:
        """The engine that runs the longest list."""
        return self._passes.engine_name

    @property
    def needs_sent(self) -> bool:
        """Whether `decode` must be given the sent payloads, as the genie must."""
        return self._passes.plan.needs_sent

    def __repr__(self) -> str:
        keywords = "".join(f", {name}={value!r}" for name, value in self._keywords.items())
        return f"Decoder({self._passes.code!r}, {self._passes.variant!r}{keywords})"

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Decoder, **self._keywords), (self._passes.code, self._passes.variant)

    def warm_up(self) -> None:
        """Build and run the engine for each of `list_sizes`, so that no later call waits."""
        llrs, sent = np.ones(self._passes.n, np.float32), np.zeros(self._passes.k, np.uint8)
        for size in {*self.list_sizes, *self._schedule}:
            self.decode(llrs, sent=sent, schedule=(size,))

    def decode(
        self,
        llrs: ArrayLike,
        *,
        ebn0: ArrayLike | None = None,
        sent: ArrayLike | None = None,
        schedule: Sequence[int] | None = None,
        candidates: bool = False,
        soft: bool = False,
    ) -> DecodeResult:
        """Decode (n,) or (..., n) LLRs. A positive LLR means 0, and NaN an erasure.

        The LLRs may have any signed real dtype and stride. Contiguous float32 and int8 are read in
        place. Hard bits are refused: pass `1 - 2.0 * bits`.

        - `ebn0` is the channel's Eb/N0 in dB, for all frames or for each, and selects the
          thresholds that depend on it.
        - `sent` holds the true payloads, which "genie-scl" needs.
        - `schedule` replaces the decoder's own for this call: rising list sizes up to `list_size`.
        - `candidates` adds the final list to the result. Its `crc_ok` is the CRC without the guard.
        - `soft` adds `confidence` and `soft_bits`. They need true LLRs, and come from a second,
          exact list of 8 to 64 paths. A UCI of two blocks has neither these nor candidates.

        >>> from polarsdr import PolarCode
        >>> decoder = Decoder(PolarCode(4, 1, crc=None), "scl", list_size=2)
        >>> result = decoder.decode([1.0, -2.0, 0.5, 2.5], candidates=True, soft=True)
        >>> result.candidates.metrics.tolist(), round(result.confidence, 2)
        ([2.0, 4.0], 0.88)
        """
        sizes, compiled = self._schedule, self._compiled
        if schedule is not None:
            sizes = checked_schedule(schedule, self.list_size)
            compiled = self._passes.compiled(sizes)
        if not (candidates or soft):
            result = compiled.decode_single(llrs, ebn0, 1)
            if result is not None:
                return result
        return self._decode_batch(llrs, sizes, ebn0, sent, candidates, soft)

    def _decode_batch(
        self,
        llrs: ArrayLike,
        sizes: tuple[int, ...],
        ebn0: ArrayLike | None,
        sent: ArrayLike | None,
        candidates: bool,
        soft: bool,
    ) -> DecodeResult:
        passes = self._passes
        array = inputs.checked_llrs(llrs, passes.n)
        batch, axes = array if array.ndim == 2 else array.reshape(-1, passes.n), array.shape[:-1]
        ebn0 = _flat(ebn0, axes)
        true_llrs = passes.true_llrs(batch, "soft output") if soft else batch
        out, last_sizes = passes.decode(batch, sizes, ebn0, sent)
        stats = {name: _shaped(out.counters[name], axes) for name in self._stats}
        result = DecodeResult(
            _shaped(out.bits, axes), _shaped(out.crc_ok, axes), stats, _shaped(last_sizes, axes)
        )
        if candidates:
            found = passes.candidates(batch, ebn0, sent, out, last_sizes)
            result.candidates = Candidates(*(_shaped(each, axes) for each in vars(found).values()))
        if soft:
            out.confidence, soft_bits = passes.soft_output.estimate(
                true_llrs, out.bits, with_bits=True
            )
            result.soft_bits = _shaped(soft_bits, axes)
        if out.confidence is not None:
            result.confidence = _shaped(out.confidence, axes)
        return result

    def trace(
        self, llrs: ArrayLike, *, ebn0: ArrayLike | None = None, sent: ArrayLike | None = None
    ) -> Trace:
        """Return the live paths and the splits at each bit of u, in each frame's last pass.

        It runs on the reference engine. With `nodes="fast"`, all the bits of a node show the paths
        at its exit.

        Given the `sent` payloads, `lost_at` is the bit at which the correct path was lost, or -1.
        `lost_by` names the stage that lost it: "gate", "filter", "selection", "trim", "flips" (a
        Rate-1 node tried too few) or "choice" (another path of the final list won).
        """
        array = inputs.checked_llrs(llrs, self._passes.n)
        axes = array.shape[:-1]
        trace = self._passes.trace(array.reshape(-1, self._passes.n), _flat(ebn0, axes), sent)
        parts: list[Any] = [
            None if each is None else _shaped(each, axes) for each in vars(trace).values()
        ]
        return Trace(*parts)


def _flat(ebn0: ArrayLike | None, axes: tuple[int, ...]) -> ArrayLike | None:
    """Flatten an Eb/N0 for each frame as the LLRs' leading `axes` are flattened."""
    return np.ravel(ebn0) if len(axes) > 1 and ebn0 is not None and np.shape(ebn0) == axes else ebn0


def _shaped(rows: NDArray, axes: tuple[int, ...]) -> Any:
    """Reshape a row for each frame to the leading `axes`. One frame's scalar becomes a number."""
    if len(axes) == 1:
        return rows
    return rows.reshape(*axes, *rows.shape[1:]) if axes or rows.ndim > 1 else rows.item()
