"""Flowgraphs that run in GNU Radio's own Python: `python3 gnuradio_side.py NAME JSON`."""

import json
import sys
import time

import numpy as np
import pmt
from gnuradio import analog, blocks, digital, fec, gr, zeromq


def noisy_bpsk(graph, bits, sigma):
    """GNU Radio's usual mapping, with 1 as +1, and its noise."""
    mapper, adder = digital.chunks_to_symbols_bf([-1, 1]), blocks.add_ff()
    graph.connect(bits, mapper, (adder, 0))
    graph.connect(analog.noise_source_f(analog.GR_GAUSSIAN, sigma, 1), (adder, 1))
    return adder


def own_encoder(graph, payloads, n, frozen, systematic=False, repeat=False):
    k = n - len(frozen)
    coder = (
        fec.polar_encoder_systematic.make(n, k, frozen)
        if systematic
        else fec.polar_encoder.make(n, k, frozen, [0] * len(frozen), False)
    )
    encoder = fec.encoder(coder, 1, 1)
    graph.connect(blocks.vector_source_b(payloads, repeat), encoder)
    return encoder


def transmit(address, socket, tagged, complex_samples, n, **encoding):
    """Repeats the payloads until standard input closes."""
    graph = gr.top_block()
    samples = noisy_bpsk(graph, own_encoder(graph, n=n, repeat=True, **encoding), 0.5)
    size = gr.sizeof_gr_complex if complex_samples else gr.sizeof_float
    # A subscriber joins anywhere. Without tags, only whole frames tell it where they start.
    length = n if socket == "pub" and not tagged else 1
    sink = zeromq.pub_sink if socket == "pub" else zeromq.push_sink
    graph.connect(
        samples,
        *([blocks.float_to_complex()] if complex_samples else []),
        blocks.throttle(size, 2e5),
        blocks.stream_to_tagged_stream(size, 1, 100, "packet_len"),
        blocks.stream_to_vector(size, length),
        sink(size, length, address, 100, tagged),
    )
    graph.start()
    sys.stdin.read()
    graph.stop()
    graph.wait()


def read_pdus(address, socket, count):
    graph, store = gr.top_block(), blocks.message_debug()
    source = {"pub": zeromq.sub_msg_source, "push": zeromq.pull_msg_source}[socket](address, 20)
    graph.msg_connect(source, "out", store, "store")
    graph.start()
    deadline = time.monotonic() + 100
    while store.num_messages() < count and time.monotonic() < deadline:
        time.sleep(0.01)
    graph.stop()
    graph.wait()
    return _stored(store)


def _stored(store):
    pdus = [store.get_message(number) for number in range(store.num_messages())]
    assert all(map(pmt.is_pdu, pdus))
    return [
        (pmt.to_python(pmt.car(p)), bytes(pmt.u8vector_elements(pmt.cdr(p))).hex()) for p in pdus
    ]


def _output(graph, block):
    sink = blocks.vector_sink_b()
    graph.connect(block, sink)
    return sink


def against_its_own_blocks(payloads, n, frozen, systematic):
    import polarsdr_gnuradio as ours

    graph = gr.top_block()
    link = ours.Link(n, n - len(frozen), "none", "gnuradio", frozen, systematic)
    theirs, encoder = own_encoder(graph, payloads, n, frozen, systematic), ours.PolarEncoder(link)
    decoder = ours.PolarDecoder(link, "fast-sscl", 4)
    graph.connect(blocks.vector_source_b(payloads), encoder)
    graph.connect(noisy_bpsk(graph, theirs, 0.5), decoder)
    sinks = [_output(graph, block) for block in (theirs, encoder, decoder)]
    graph.run()
    return [list(sink.data()) for sink in sinks]


def round_trip(payloads, link, packed, erased_frame, decoder):
    import polarsdr_gnuradio as ours

    graph, link, store = gr.top_block(), ours.Link(**link), blocks.message_debug()
    encoder = ours.PolarEncoder(link, packed)
    decoder = ours.PolarDecoder(link, packed=packed, **decoder)
    gains = np.full((8, link.code.n), 0.01 * -link.sign)
    gains[erased_frame] = 0
    gain = blocks.multiply_ff()
    graph.connect(blocks.vector_source_b(payloads), encoder)
    graph.connect(noisy_bpsk(graph, encoder, 0.5), gain, decoder)
    graph.connect(blocks.vector_source_f(gains.ravel().tolist()), (gain, 1))
    graph.msg_connect(decoder, "pdus", store, "store")
    sink = _output(graph, decoder)
    graph.run()
    tags = [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]
    return {"data": list(sink.data()), "tags": tags, "pdus": _stored(store)}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
