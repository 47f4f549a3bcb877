"""Flowgraphs that run in GNU Radio's own Python: `python3 gnuradio_side.py NAME JSON`."""

import json
import sys
import time

import numpy as np
import pmt
from gnuradio import analog, blocks, channels, digital, fec, filter, gr, pdu, zeromq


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


def constant_input():
    """How many of four frames of DC pass, as a stream and as a PDU."""
    import polarsdr_gnuradio as ours

    link, counts = ours.Link(256, 128), {}
    dc = (-0.3 + 0.01 * np.random.default_rng(0).standard_normal(4 * 256)).tolist()
    signal = (2.0 * link.code.encode(np.ones(128, np.uint8)) - 1).tolist()
    for name, options in (("refused", {}), ("allowed", {"allow_constant": True})):
        graph, stores = gr.top_block(), [blocks.message_debug(), blocks.message_debug()]
        stream = ours.PolarDecoder(link, options=options)
        packets = ours.PolarPduDecoder(link, options=options)
        graph.connect(blocks.vector_source_f(dc + signal), stream, blocks.null_sink(1))
        for decoder, store in zip((stream, packets), stores, strict=True):
            graph.msg_connect(decoder, "pdus", store, "store")
        vector = pmt.init_f32vector(5 * 256, dc + signal)
        packets._post(pmt.intern("pdus"), pmt.cons(pmt.make_dict(), vector))
        # The last frame is a real one, and so marks the end.
        _run_until(graph, lambda stores=stores: all(_has_payload(s, "ff" * 16) for s in stores))
        counts[name] = [store.num_messages() - 1 for store in stores]
    return counts


def _has_payload(store, payload):
    return any(data == payload for _, data in _stored(store))


SYNC_WORD = f"{0x1ACFFC1D:032b}"


def _demodulated(graph, bits, phase):
    """Through GNU Radio's pulse shaper, channel, symbol synchroniser and Costas loop."""
    taps = filter.firdes.root_raised_cosine(2, 4, 1, 0.35, 45)
    real = blocks.complex_to_real()
    graph.connect(
        blocks.vector_source_b(bits),
        digital.chunks_to_symbols_bc([-1, 1]),
        filter.interp_fir_filter_ccf(4, taps),
        channels.channel_model(0.4, 1e-4, 1.00005, [complex(np.exp(1j * phase))], 1),
        filter.fir_filter_ccf(1, taps),
        digital.symbol_sync_cc(digital.TED_GARDNER, 4, 0.01),
        digital.costas_loop_cc(0.02, 2),
        real,
    )
    return real


def behind_its_demodulator(payloads, slipped_frame):
    """Each kind of framing, with the carrier's phase either way round. The sender slips a bit."""
    import polarsdr_gnuradio as ours

    graph, link, stores, kept = gr.top_block(), ours.Link(256, 128), {}, []
    filler = np.random.default_rng(1).integers(0, 2, 1500).tolist()
    frames = link.code.encode(np.uint8(payloads)).tolist()
    del frames[slipped_frame][100]
    for framing in ("none", "tag", "pdu"):
        head = [] if framing == "none" else list(map(int, SYNC_WORD))
        bits = [*filler, *(bit for frame in frames for bit in head + frame), *filler]
        for phase in (0.3, 0.3 + np.pi):
            soft = _demodulated(graph, bits, phase)
            for word in (SYNC_WORD, f"{~int(SYNC_WORD, 2) % 2**32:032b}") if head else ():
                graph.connect(soft, soft := digital.correlate_access_code_tag_ff(word, 2, "sync"))
            if framing == "pdu":
                never, decoder = pmt.intern("never"), ours.PolarPduDecoder(link)
                cutter = pdu.tags_to_pdu_f(pmt.intern("sync"), never, 256, 1, [], False, 0, 0)
                graph.connect(soft, cutter)
                graph.msg_connect(cutter, "pdus", decoder, "pdus")
                for wrong in (pmt.PMT_T, pmt.cons(pmt.make_dict(), pmt.make_f32vector(9, 0))):
                    decoder._post(pmt.intern("pdus"), wrong)
            else:
                decoder = ours.PolarDecoder(link, tag="sync" if head else "")
                graph.connect(soft, decoder, blocks.null_sink(1))
            decoder.set_variant("fast-sscl")
            decoder.set_list_size(4)
            kept.append(decoder)
            graph.msg_connect(decoder, "pdus", store := blocks.message_debug(), "store")
            stores[f"{framing} {phase:.1f}"] = store
    last = np.packbits(payloads[-1]).tobytes().hex()
    _run_until(graph, lambda: all(_has_payload(store, last) for store in stores.values()))
    return {name: _stored(store) for name, store in stores.items()}


def _run_until(graph, is_done):
    graph.start()
    deadline = time.monotonic() + 60
    while not is_done() and time.monotonic() < deadline:
        time.sleep(0.1)
    graph.stop()
    graph.wait()


def packet_link(packets):
    """Through GNU Radio's resampler, channel and tuner."""
    import polarsdr_gnuradio as ours

    graph, store = gr.top_block(), blocks.message_debug()
    sender = ours.PacketTransmitter(1e6, link_id="N0CALL", mode="qpsk-1/2")
    receiver = ours.PacketReceiver(1e6)
    bursts = pdu.pdu_to_stream_c(pdu.EARLY_BURST_APPEND, 64)
    graph.msg_connect(sender, "pdus", bursts, "pdus")
    graph.connect(
        bursts,
        filter.rational_resampler_ccc(2, 1),
        channels.channel_model(0.2, 0.152, 1.00002, [1j], 1),
        filter.freq_xlating_fir_filter_ccf(2, filter.firdes.low_pass(1, 2e6, 4e5, 1e5), 3e5, 2e6),
        receiver,
    )
    graph.msg_connect(receiver, "pdus", store, "store")
    # The last burst only pushes the others through the filters.
    for data in [*map(bytes.fromhex, packets), bytes(1000)]:
        vector = pmt.init_u8vector(len(data), list(data))
        sender._post(pmt.intern("pdus"), pmt.cons(pmt.make_dict(), vector))
    _run_until(graph, lambda: store.num_messages() >= len(packets))
    return _stored(store)[: len(packets)]


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
