"""`Decoder`: a variant on a code, behind one method."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarsdr.code.embedding import Code
from polarsdr.decoders import inputs, registry
from polarsdr.decoders.passes import Passes, checked_schedule
from polarsdr.decoders.result import COUNTERS, DecodeResult, Trace


class Decoder:
    """Decodes frames of `code` with the named variant, whose parameters are keywords.

    `polarsdr decoders` lists the variants and their keywords. One decoder may serve several
    threads at once, and pickles as its arguments.

    >>> from polarsdr import PolarCode
    >>> code = PolarCode(8, 4, crc=None, info_positions=[3, 5, 6, 7])
    >>> Decoder(code, "fast-sscl", list_size=4).decode([-3, 2, -4, 1, -1, -2, 3, -5]).bits
    array([1, 0, 1, 1], dtype=uint8)
    """

    def __init__(self, code: Code, variant: str = registry.ADAPTIVE, **keywords: Any) -> None:
        self._passes = passes = Passes(code, variant, keywords)
        self._keywords, self._short_way = keywords, passes.short_way(passes.schedule)
        counters = COUNTERS.names or ()
        self._stats = counters if passes.plan.fixed_cycles else counters[:-1]

    @property
    def code(self) -> Code:
        return self._passes.code

    @property
    def variant(self) -> str:
        return self._passes.variant

    @property
    def list_size(self) -> int:
        return self._passes.plan.list_size

    @property
    def schedule(self) -> tuple[int, ...]:
        """The list sizes that `decode` tries in turn: only one, unless it is adaptive."""
        return self._passes.schedule

    @property
    def list_sizes(self) -> tuple[int, ...]:
        """1, 2, 4, ... `list_size`: the sizes that `warm_up` prepares."""
        return self._passes.list_sizes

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
        for size in {*self._passes.list_sizes, *self._passes.schedule}:
            self.decode(llrs, sent=sent, schedule=(size,))

    def decode(
        self,
        llrs: ArrayLike,
        *,
        ebn0: ArrayLike | None = None,
        sent: ArrayLike | None = None,
        schedule: Sequence[int] | None = None,
    ) -> DecodeResult:
        """Decode (n,) or (frames, n) LLRs. A positive LLR means 0, and NaN an erasure.

        `ebn0` is the channel's now, in dB, for all frames or for each: thresholds that depend on
        it follow. `sent` holds the true payloads, for the genie. `schedule` replaces the
        decoder's own for this call, with rising list sizes up to `list_size`.
        """
        passes, sizes, short_way = self._passes, self._passes.schedule, self._short_way
        if schedule is not None:
            sizes = checked_schedule(schedule, self.list_size)
            short_way = passes.short_way(sizes)
        if short_way and (outcome := short_way.decode(llrs, ebn0)):
            return DecodeResult(*outcome)
        array = inputs.checked_llrs(llrs, passes.n)
        if array.ndim == 2:
            out, last_sizes = passes.decode(array, sizes, ebn0, sent)
            stats = {name: out.counters[name] for name in self._stats}
            return DecodeResult(out.bits, out.crc_ok, stats, last_sizes)
        out, last_sizes = passes.decode(
            inputs.for_engines(array[None], passes.any_scale), sizes, ebn0, sent
        )
        stats = {name: out.counters[name].item() for name in self._stats}
        return DecodeResult(out.bits[0], out.crc_ok.item(), stats, last_sizes.item())

    def trace(
        self, llrs: ArrayLike, *, ebn0: ArrayLike | None = None, sent: ArrayLike | None = None
    ) -> Trace:
        """The live paths and splits at each bit, in each frame's last pass.

        It takes what `decode` takes, and always runs on the reference engine.
        """
        array = inputs.checked_llrs(llrs, self._passes.n)
        trace = self._passes.trace(array.reshape(-1, self._passes.n), ebn0, sent)
        return trace if array.ndim == 2 else Trace(trace.live_paths[0], trace.splits[0])
