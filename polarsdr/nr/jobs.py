"""The receiver's attempts at decoding."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code
from polarsdr.code.nr.channels import DCI, PBCH
from polarsdr.decoders.decoder import Decoder
from polarsdr.modem.dsp.iq import IQ

DEFAULT_LIST_SIZE = 32  # the frames are few and short. A longer list would pass more wrong guesses


@dataclass(frozen=True)
class Work:
    """What the blind decoder did for a PDCCH candidate. The times are of `time.monotonic`."""

    counters: np.void
    started: float
    ended: float


@dataclass
class Job:
    """Unless it comes with its `work` done, whoever takes it sets `bits` if the CRC passes, before
    asking for the next. A block can take several jobs, and most jobs of the search are guesses."""

    code: Code
    llrs: NDArray[np.float32]
    points: IQ
    pci: int
    ssb_index: int
    start: float  # its first sample, and its last
    end: float
    offset_hz: float
    snr_db: float
    level_dbfs: float
    bits: NDArray[np.uint8] | None = None
    work: Work | None = None
    is_guess: bool = False  # no MIB has shown yet that this beam exists
    is_found: bool = False  # it comes from the samples that the search went through
    is_last: bool = False  # if it fails, a known beam's block is lost

    @property
    def is_frame(self) -> bool:
        """Whether something was surely sent here, and this job settles what became of it."""
        return self.bits is not None or self.is_last


@cache
def pbch_code() -> PBCH:
    return PBCH()


@lru_cache(maxsize=1024)
def dci_code(bits: int, level: int, rnti: int) -> DCI:
    return DCI(bits, 108 * level, rnti)


def decode_all(jobs: Iterable[Job]) -> None:
    """With nr-rx's default decoder, for those who need no flowgraph."""
    for job in jobs:
        if not job.work:
            result = _pbch_decoder().decode(job.llrs)
            job.bits = result.bits if result.crc_ok else None


@cache
def _pbch_decoder() -> Decoder:
    return Decoder(pbch_code(), list_size=DEFAULT_LIST_SIZE)
