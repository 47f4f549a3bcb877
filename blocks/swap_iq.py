"""Corrects IQ whose I and Q are swapped."""

from collections.abc import Iterator
from dataclasses import replace

from polarsdr.base import checks
from polarsdr.modem.dsp.iq import as_iq
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context


class SwapIq(Block):
    """Mirrors the spectrum about its centre, which undoes swapped I and Q, or a negated one."""

    takes, gives = Samples, Samples

    def __init__(self, swap_iq: bool = True) -> None:
        self._swaps = checks.flag("swap_iq", swap_iq)

    def open(self, context: Context) -> None:
        super().open(context)
        if self._swaps and context.edge.real:
            raise ValueError("--swap-iq needs IQ, and these samples are real")

    def process(self, batch: Samples) -> Iterator[Samples]:
        yield replace(batch, data=as_iq(batch.data).conj()) if self._swaps else batch
