"""The codewords that the 5G receiver hands to a decoder, and a default decoder for them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code
from polarsdr.code.nr.channels import DCI, PBCH
from polarsdr.decoders.decoder import Decoder
from polarsdr.modem.dsp.iq import IQ

DEFAULT_LIST_SIZE = 32  # frames are few and short, but a longer list would pass more false CRCs
# A DCI's limit on the sum of its contradicting LLRs, from the sum that noise gives on average.
# Lower values reject more false DCIs, and more true ones whose channel was estimated badly.
_DISCREPANCY_FACTOR, _DISCREPANCY_MARGIN = 3, 40


@dataclass(frozen=True)
class BlindWork:
    """What the blind decoder did for a PDCCH candidate. The times are of `time.monotonic`."""

    counters: np.void
    started: float
    ended: float


@dataclass
class DecodeAttempt:
    """One codeword to decode: PBCH, or a PDCCH candidate for one RNTI.

    Unless the blind decoder has done the `work`, the consumer decodes `llrs`, and calls `accept` if
    the CRC passes, before it asks for the next one.
    """

    code: Code
    llrs: NDArray[np.float32]  # (code.n,), descrambled
    points: IQ  # (code.n / 2,), the equalised QPSK symbols
    pci: int
    ssb_index: int
    start: float  # the stream index of its first sample
    end: float  # and of its last
    offset_hz: float  # of the SSB, from the centre of the band
    snr_db: float  # on one subcarrier
    level_dbfs: float
    bits: NDArray[np.uint8] | None = None  # the payload, once it is accepted
    work: BlindWork | None = None
    is_unconfirmed: bool = False  # no MIB has shown yet that this beam exists
    is_from_search: bool = False  # it comes from the search thread's copy of the samples
    is_last: bool = False  # if it fails, a known beam's SSB is lost

    @property
    def is_pdcch(self) -> bool:
        """Whether it is a PDCCH candidate, and not PBCH."""
        return isinstance(self.code, DCI)

    @property
    def is_frame(self) -> bool:
        """Whether it counts as a frame: it decoded, or was the last try on a known beam's SSB."""
        return self.bits is not None or self.is_last

    def accept(self, payload: NDArray[np.uint8]) -> None:
        """Keep a (code.k,) payload that has passed its CRC, unless it is an implausible DCI."""
        if not self.is_pdcch or _is_plausible(self.code.encode(payload), self.llrs):
            self.bits = payload


@cache
def pbch_code() -> PBCH:
    """The PBCH's code, as one shared object."""
    return PBCH()


@lru_cache(maxsize=1024)
def dci_code(bits: int, level: int, rnti: int) -> DCI:
    """The shared code of a DCI with `bits` of payload, at this aggregation level."""
    return DCI(bits, 108 * level, rnti)


def decode_all(attempts: Iterable[DecodeAttempt]) -> None:
    """Decode a receiver's attempts as nr-rx does by default, without a flowgraph."""
    for attempt in attempts:
        if not attempt.work:
            result = _default_decoder(attempt.code).decode(attempt.llrs)
            if result.crc_ok:
                attempt.accept(result.bits)


@lru_cache(maxsize=128)
def _default_decoder(code: Code) -> Decoder:
    return Decoder(code, list_size=DEFAULT_LIST_SIZE)


def _is_plausible(codeword: NDArray[np.uint8], llrs: NDArray[np.float32]) -> bool:
    """Whether the LLRs that contradict a codeword weigh no more than noise explains.

    Other users' DCIs now and then pass the CRC by chance, as codewords that are much further off.
    """
    magnitudes = np.abs(llrs).clip(0, 20)
    expected = (magnitudes / (1 + np.exp(magnitudes))).sum()
    discrepancy = magnitudes[codeword != (llrs < 0)].sum()
    return bool(discrepancy < _DISCREPANCY_FACTOR * expected + _DISCREPANCY_MARGIN)
