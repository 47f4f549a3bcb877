"""Other polar decoders, where they are installed, each beside ours on the same noise."""

from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.cli.bench.suite import Figure, decoding_time
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder

# Prepares a peer for these LLRs. What it returns decodes them to the unfrozen bits.
Peer = Callable[[PolarCode, NDArray[np.float32]], Callable[[], ArrayLike]]


def measure(quick: bool) -> Iterator[Figure]:
    peers: list[tuple[str, str, Peer, str, str | None]] = [
        ("komm", "komm", _komm, "sc", None),
        ("sionna", "Sionna", _sionna, "fast-sscl", "crc16"),
        ("gnuradio", "GNU Radio", _gnuradio, "fast-sscl", None),
    ]
    installed = [peer for peer in peers if find_spec(peer[0])]
    absent = ", ".join(peer[0] for peer in peers if peer not in installed)
    yield Figure(
        "peers that this Python can import", len(installed), "", absent and f"not {absent}"
    )
    for _, name, peer, variant, crc in installed:
        yield from _beside(name, peer, Decoder(PolarCode(crc=crc), variant), 16 if quick else 256)


def _beside(name: str, peer: Peer, decoder: Decoder, frames: int) -> Iterator[Figure]:
    code = decoder.code
    assert isinstance(code, PolarCode)
    payloads, llrs = noisy_frames(code, 2.0, frames)
    work = f"L={decoder.list_size}, {'CRC-16' if code.crc else 'no CRC'}"
    theirs = peer(code, llrs)
    yield decoding_time(f"{name}: {work}", lambda: np.asarray(theirs())[:, : code.k], payloads, 2)
    yield decoding_time(f"polarsdr: {work}", lambda: decoder.decode(llrs).bits, payloads, 9)


def _frozen(code: PolarCode) -> NDArray[np.intp]:
    return np.setdiff1d(np.arange(code.n), code.info_positions)


def _komm(code: PolarCode, llrs: NDArray[np.float32]) -> Callable[[], ArrayLike]:
    komm = import_module("komm")
    decoder = komm.SCDecoder(komm.PolarCode(code.n.bit_length() - 1, _frozen(code)), "hard")
    return lambda: decoder.decode(llrs)


def _sionna(code: PolarCode, llrs: NDArray[np.float32]) -> Callable[[], ArrayLike]:
    torch, polar = import_module("torch"), import_module("sionna.phy.fec.polar")
    torch.set_num_threads(1)
    decoder = polar.PolarSCLDecoder(_frozen(code), code.n, 8, crc_degree="CRC16", device="cpu")
    logits = torch.from_numpy(-llrs)
    return lambda: decoder(logits).numpy()


def _gnuradio(code: PolarCode, llrs: NDArray[np.float32]) -> Callable[[], ArrayLike]:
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
