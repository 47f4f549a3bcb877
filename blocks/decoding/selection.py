"""The decoder that the user selected, built and timed for each code that the frames name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polarsdr.analysis.sweep.axes import parse_decoders
from polarsdr.blocks.decoding.costs import SAMPLE_FRAMES, Costs
from polarsdr.blocks.decoding.decoding import Decoding, DecodingSetup
from polarsdr.blocks.decoding.policy import Choices
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import Code
from polarsdr.decoders import registry
from polarsdr.decoders.bank import DecoderBank
from polarsdr.decoders.passes import Passes
from polarsdr.stream.batches import SoftFrames
from polarsdr.stream.rows import blank_rows

_MAX_PIECE_FRAMES = 1024  # the most that are decoded at once
_LONGEST_PIECE_S = 0.2  # so that a run stops promptly
_USUAL_EBN0_DB = 2.0  # at which passes are timed, unless the user gives `ebn0`
_HARD_EBN0_DB = 0.5  # at which long lists are timed: on an easy frame they prune nearly all paths


@dataclass(frozen=True)
class Request:
    """A variant and its keywords. `name` is NAME or NAME:KEY=VALUE,..., as the user typed it."""

    name: str
    keywords: Mapping[str, Any]

    @property
    def variant(self) -> str:
        """The variant's name, without keywords."""
        return self.name.partition(":")[0].strip()

    def changed(self, values: Mapping[str, Any], first: "Request") -> "Request":
        """This request with the `decoder` or `list_size` in `values`.

        The keywords of the run's `first` request hold again for its variant, and those that all
        variants share hold for any.
        """
        request, typed = self, {}
        if "decoder" in values:
            choice, *others = parse_decoders(values["decoder"])
            if others:
                raise ValueError(f"give one decoder: {values['decoder']} names several")
            kept = {
                key: value
                for key, value in first.keywords.items()
                if choice.variant == first.variant or key in registry.COMMON_KEYWORDS
            }
            typed = dict(choice.parameters)
            size = "auto" if "schedule" in typed else self.keywords["list_size"]
            request = Request(values["decoder"], kept | {"list_size": size} | typed)
        keywords = dict(request.keywords)
        keywords["list_size"] = values.get("list_size", keywords["list_size"])
        before = first if "decoder" in values else self
        if keywords["list_size"] != before.keywords["list_size"] and "schedule" not in typed:
            keywords.pop("schedule", None)  # it ends at the old size
        return replace(request, keywords=keywords)


@dataclass(frozen=True)
class TimedDecoder:
    """The selected variant on one code."""

    passes: Passes
    setup: DecodingSetup
    choices: Choices
    piece: int  # the most frames to decode at once


class Selection:
    """The decoders of one request, for each code. The constructor checks the request.

    `own`, the decoder of the flowgraph's code, exists once `calibrate` has run.
    """

    own: TimedDecoder

    def __init__(self, code: Code, request: Request) -> None:
        self.request, self.bank = request, DecoderBank(request.variant, request.keywords)
        self.passes = self.bank.passes(code)
        self.by_code: dict[Code, TimedDecoder] = {}
        self.budget_s: float | None = None
        self._live = False

    def calibrate(self, budget_s: float | None, live: bool, codes: Iterable[Code] = ()) -> None:
        """Build, compile and time all that the run can need, for these further `codes` too."""
        self.budget_s, self._live = budget_s, live
        self.own = self._timed(self.passes, self._measure_costs(live))
        self.by_code = {self.passes.code: self.own}
        for code in codes:
            self.decoder_for(code)

    def decoder_for(self, code: Code) -> TimedDecoder:
        """The decoder of this code, built on first use."""
        if (decoder := self.by_code.get(code)) is None:
            passes = self.bank.passes(code)
            if self.budget_s or self._live:  # building them later would hold up a second frame
                passes.prepare((*self._sizes(passes), *passes.ladder))
            # Measuring would hold up these frames.
            factor = passes.plan.mother.n / self.passes.plan.mother.n
            costs = self.own.choices.costs.scaled(factor, (*self._sizes(passes), *passes.ladder))
            decoder = self.by_code[code] = self._timed(passes, costs)
        return decoder

    def _timed(self, passes: Passes, costs: Costs) -> TimedDecoder:
        budget_s = self.budget_s
        worst_s = sum(costs.per_frame(size) for size in passes.schedule)
        piece = min(max(int(_LONGEST_PIECE_S / worst_s), 1), _MAX_PIECE_FRAMES)
        if budget_s and budget_s <= _LONGEST_PIECE_S:
            piece = _MAX_PIECE_FRAMES
        choices = Choices(costs, passes.schedule, self._sizes(passes), passes.has_crc)
        return TimedDecoder(passes, DecodingSetup(passes, budget_s is not None), choices, piece)

    def _sizes(self, passes: Passes) -> list[int]:
        """The list sizes that can run, without the ladder's."""
        return sorted({*passes.schedule, *(passes.list_sizes if self.budget_s else ())})

    def _measure_costs(self, live: bool) -> Costs:
        passes, given_db = self.passes, self.request.keywords.get("ebn0")
        setup = DecodingSetup(passes, False)

        def trial(ebn0_db: float) -> Decoding:
            sent, llrs = noisy_frames(passes.code, ebn0_db, SAMPLE_FRAMES)
            frames = SoftFrames(blank_rows(SAMPLE_FRAMES), np.zeros(SAMPLE_FRAMES), llrs, sent=sent)
            frames.rows["esn0_db"] = ebn0_db + setup.rate_db
            return Decoding(setup, frames)

        usual = trial(_USUAL_EBN0_DB if given_db is None else given_db)
        trials = dict.fromkeys(self._sizes(passes), usual)
        if live and passes.ladder:
            trials |= dict.fromkeys(passes.ladder, trial(_HARD_EBN0_DB))
        return Costs.measure(
            trials, lambda size, count: trials[size].run(np.arange(count), (size,))
        )
