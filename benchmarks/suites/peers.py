"""Other Python packages' polar decoders, where they are installed."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from numpy.typing import ArrayLike, NDArray

from benchmarks.definition import Rows, Timed, benchmark, cpu_seconds
from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames

#: Decodes the LLRs that it was prepared for, to a row of unfrozen bits for each frame.
Decode = Callable[[], ArrayLike]


def _frozen(code: PolarCode) -> NDArray[np.intp]:
    return np.setdiff1d(np.arange(code.n), code.info_positions)


def _komm(code: PolarCode, llrs: NDArray[np.float32]) -> Decode:
    komm = import_module("komm")
    decoder = komm.SCDecoder(komm.PolarCode(code.n.bit_length() - 1, _frozen(code)), "hard")
    return partial(decoder.decode, llrs)


def _sionna(code: PolarCode, llrs: NDArray[np.float32]) -> Decode:
    torch, polar = import_module("torch"), import_module("sionna.phy.fec.polar")
    torch.set_num_threads(1)
    decoder = polar.PolarSCLDecoder(_frozen(code), code.n, 8, crc_degree="CRC16", device="cpu")
    logits = torch.from_numpy(-llrs)
    return lambda: decoder(logits).numpy()


def _gnuradio(code: PolarCode, llrs: NDArray[np.float32]) -> Decode:
    gr, fec, blocks = (import_module(f"gnuradio.{name}") for name in ("gr", "fec", "blocks"))
    frozen = _frozen(code).tolist()
    decoder = fec.polar_decoder_sc_list.make(8, code.n, code.k, frozen, [0] * len(frozen))
    # Its codewords are bit-reversed, and a positive value means 1.
    bit_axes = llrs.reshape(len(llrs), *[2] * (code.n.bit_length() - 1))
    soft = -bit_axes.transpose(0, *range(bit_axes.ndim - 1, 0, -1)).ravel()
    source, sink = blocks.vector_source_f(soft.tolist()), blocks.vector_sink_b()
    graph = gr.top_block()
    graph.connect(source, fec.decoder(decoder, gr.sizeof_float, gr.sizeof_char), sink)

    def decode() -> ArrayLike:
        source.rewind()
        sink.reset()
        graph.run()
        return np.reshape(sink.data(), (-1, code.k))

    return decode


@benchmark("timing", "package")
def peers(quick: bool) -> Rows:
    """komm, Sionna and GNU Radio beside polarsdr, on the same 256 frames of (1024, 512) at 2 dB.

    They compute in floating point, and polarsdr in 16-bit integers. A package that this Python
    cannot import leaves its cells empty.
    """
    for label, package, prepare, variant, crc in (
        ("komm, SC", "komm", _komm, "sc", None),
        ("Sionna, L=8, CRC-16", "sionna", _sionna, "fast-sscl", "crc16"),
        ("GNU Radio, L=8", "gnuradio", _gnuradio, "fast-sscl", None),
    ):
        code = PolarCode(crc=crc)
        sent, llrs = noisy_frames(code, 2.0, 16 if quick else 256)
        decoder = Decoder(code, variant)
        cells: dict[str, float | Timed] = {
            "polarsdr µs": Timed(cpu_seconds(partial(decoder.decode, llrs), len(llrs))),
            "polarsdr errors": (decoder.decode(llrs).bits != sent).any(axis=1).sum(),
        }
        if find_spec(package):
            decode = prepare(code, llrs)
            cells["library µs"] = Timed(cpu_seconds(decode, len(llrs)))
            cells["library errors"] = (np.asarray(decode())[:, : code.k] != sent).any(axis=1).sum()
        yield label, cells
