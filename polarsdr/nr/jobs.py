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
    asking for the next."""

    code: Code
    llrs: NDArray[np.float32]
    points: IQ
    pci: int
    start: float  # its first sample, and its last
    end: float
    offset_hz: float
    snr_db: float
    level_dbfs: float
    bits: NDArray[np.uint8] | None = None
    work: Work | None = None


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
