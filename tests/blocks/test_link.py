"""The transmitter, impairments, receiver and deframer, as parts of flowgraphs."""

import time

import numpy as np
import pytest

from polarsdr import Flowgraph
from polarsdr.analysis.names import NAMED_COLUMNS
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.deframer import Deframer
from polarsdr.blocks.impairments import Impairments
from polarsdr.blocks.output import Output
from polarsdr.blocks.receiver import LinkReceiver
from polarsdr.blocks.transmitter import LinkTransmitter
from polarsdr.link import Transmitter as Modem
from polarsdr.link.format0 import link_code
from polarsdr.modem.dsp.pulse import pulse_shaper
from polarsdr.stream.batches import Bytes, DecodedFrames, Messages, Samples
from polarsdr.stream.block import Block, Sink
from polarsdr.stream.receipts import Sent
from polarsdr.stream.runner import RunFailed
from tests.modem.burst.bursts import burst, impair, silence
from tests.streaming import Given

CODE = link_code()
DATA = np.random.default_rng(0).bytes(1000)  # 17 frames
FRAME = 4 * 1088  # samples


class Kept(Sink):
    def __init__(self, takes):
        self.takes, self.batches = takes, []

    def write(self, batch):
        self.batches.append(batch)


def transmit(*batches, blocks=(), mode="format-0", **keywords):
    kept = Kept(Samples)
    chain = [LinkTransmitter(CODE, mode=mode, **keywords), *blocks]
    return Flowgraph(Given(Bytes, batches), chain, [kept]).run(), kept.batches


def joined(batches):
    return np.concatenate([batch.data for batch in batches])


@pytest.fixture(scope="module")
def sent():
    return joined(transmit(Bytes(DATA, ends_message=True))[1])


def run_receiver(*batches, output=None, code=CODE, symbol_rate=250e3, frames=None, **deframing):
    batches = [batch if isinstance(batch, Samples) else Samples(batch) for batch in batches]
    kept = Kept(DecodedFrames)
    chain = [LinkReceiver(code, symbol_rate), FrameDecoder(code), Deframer(code, **deframing)]
    sinks = [kept, Output(output, overwrite=True, allow_loss=True)] if output else [kept]
    summary = Flowgraph(Given(Samples, batches), chain, sinks, frames=frames).run()
    rows = np.concatenate([batch.rows for batch in kept.batches]) if kept.batches else None
    return summary, b"".join(batch.good_bytes() for batch in kept.batches), rows


@pytest.mark.parametrize("overload", [{}, {"samples_skipped": 1000}, {"frames_shed": 1}])
def test_the_hint_on_a_lost_message_names_an_overload_as_its_cause(overload):
    samples, deframer = Modem(1e6, 250e3, mode="qpsk-1/2").modulate(bytes(5000)), Deframer(CODE)
    source = Given(Samples, [Samples(samples[: len(samples) // 2])])
    summary = Flowgraph(source, [LinkReceiver(CODE), FrameDecoder(CODE), deframer], []).run()
    (hint,) = deframer.hints(summary | overload)
    assert ("overloaded" in hint, "--repair" in hint) == (bool(overload), not overload)


@pytest.mark.parametrize("size", [0, 1, 60, 61, 120, 1000])
def test_bytes_cross_an_impaired_channel_with_their_telemetry(size):
    channel = Impairments(esn0_db=3, offset_hz=37.5e3, clock_ppm=100, dc=1, phase_noise_deg=0.5)
    told, batches = transmit(Bytes(DATA[:size]), Bytes(b"", ends_message=True), blocks=[channel])
    assert [batch.index for batch in batches[1:]] == [batch.end for batch in batches[:-1]]
    summary, data, rows = run_receiver(*batches)
    assert (data, summary["complete"], summary["hints"]) == (DATA[:size], True, [])
    assert told["frames"] == summary["frames_ok"] == max(1, -(-size // 60))
    assert rows["sequence"].tolist() == list(range(len(rows)))
    assert rows["message_flags"][0] & 1 and rows["message_flags"][-1] & 2
    np.testing.assert_allclose(rows["offset_hz"], 37.5e3, atol=50)
    np.testing.assert_allclose(rows["sync_quality"], 0.67, atol=0.2)
    np.testing.assert_allclose(
        rows["sample_index"], (24 + FRAME * rows["sequence"]) / 1.0001, atol=1
    )


def test_a_pause_sends_what_is_held_and_ends_the_burst_but_not_the_message():
    _, batches = transmit(Bytes(b"ab"), None, Bytes(b"cd", ends_message=True))
    assert [batch.ends_burst for batch in batches] == [False, True, False, True]
    summary, data, _ = run_receiver(*batches)
    assert (data, summary["frames_ok"], summary["messages_complete"]) == (b"abcd", 2, 1)


@pytest.mark.parametrize(("ends", "frames"), [(False, None), (True, 5)])
def test_a_sender_that_is_cut_short_does_not_mark_the_end(ends, frames):
    told, batches = transmit(Bytes(DATA, ends_message=ends), frames=frames)
    assert "incomplete" in told["hints"][0]
    summary, data, _ = run_receiver(*batches)
    assert data == DATA[: frames and 60 * frames]
    assert (summary["complete"], told["bytes_sent"]) == (False, len(data))


def test_the_transmitter_follows_a_rate_that_the_radio_rounded():
    class Rounding(Kept):
        def open(self, context):
            context.report(Sent(750e3, 0, 0.0))

    radio = Rounding(Samples)
    Flowgraph(
        Given(Bytes, [Bytes(b"a", True)]), [LinkTransmitter(CODE, mode="format-0")], [radio]
    ).run()
    assert len(joined(radio.batches)) == pytest.approx(3 * 1116, abs=1)


def test_a_gap_costs_its_own_frames_and_the_file_is_marked_incomplete(sent, tmp_path):
    output, note = tmp_path / "out", tmp_path / "out.incomplete"
    resume = 6 * FRAME + 999
    after = Samples(sent[resume:], resume, gap=True)
    summary, _, rows = run_receiver(sent[: 4 * FRAME + 30], after, output=str(output))
    assert output.read_bytes() == DATA[:240] + DATA[420:]
    assert rows["sample_index"].tolist() == (24 + FRAME * rows["sequence"]).tolist()
    assert (summary["frames_failed"], summary["frames_missing"]) == (0, 3)
    assert (summary["complete"], summary["missing_sequences"]) == (False, [[4, 6]])
    fault = " is incomplete: 3 frames are missing, by sequence number: 4-6."
    assert summary["hints"][-1].endswith(fault)
    assert note.read_text() == f"out{fault}\n"

    run_receiver(sent, output=str(output))
    assert (output.read_bytes(), note.exists()) == (DATA, False)


def test_a_limit_on_frames_does_not_pass_the_file_off_as_whole(sent, tmp_path):
    samples = np.concatenate([sent, silence(FRAME)])
    summary, *_ = run_receiver(samples, output=str(tmp_path / "out"), frames=16)
    assert not summary["complete"]
    assert (tmp_path / "out.incomplete").exists()


def test_another_file_with_the_notes_name_is_left_alone(sent, tmp_path):
    (tmp_path / "out.incomplete").write_text("mine")
    for samples in (sent, sent[FRAME:]):
        run_receiver(samples, output=str(tmp_path / "out"))
        assert (tmp_path / "out.incomplete").read_text() == "mine"


def test_the_run_can_end_after_some_messages():
    _, batches = transmit(*(Bytes(text, True) for text in (b"one", b"two", b"three", b"four")))
    summary, data, _ = run_receiver(joined(batches), messages=2)
    assert (data, summary["complete"]) == (b"onetwo", True)


@pytest.mark.parametrize("header", [b"\0\0\x43\1", b"\0\0\3\x3d"])
def test_a_header_of_another_version_or_with_too_long_a_length_fails(header):
    bits = np.unpackbits(np.frombuffer(header.ljust(64, b"x"), np.uint8))
    summary, data, _ = run_receiver(burst(CODE.encode(bits[None]), 4))
    assert (data, summary["frames_failed"], summary["bad_headers"]) == (b"", 1, 1)


def test_a_link_without_a_crc_is_warned_of():
    summary, *_ = run_receiver(silence(10), code=link_code(crc="none"))
    assert "no CRC" in summary["warnings"][0]


def other_bpsk(sent):
    symbols = np.random.default_rng(0).choice([-0.5, 0.5], 20_000)
    return impair([pulse_shaper(4).process(symbols)], 4, esn0_db=10, offset_hz=-20e3)


def clipped_noise(sent):
    return np.clip(impair([sent], 4, esn0_db=-30).view(np.float32), -1, 1).view(np.complex64)


@pytest.mark.parametrize(
    ("make", "keywords", "words"),
    [
        (lambda sent: sent[:0], {}, ["No samples"]),
        (lambda sent: 0 * sent + np.complex64(0.004), {}, ["silent"]),
        (lambda sent: np.full_like(sent, np.nan), {}, ["NaN", "silent"]),
        (lambda sent: impair([sent], 4, esn0_db=-30), {}, ["-125,000 to +125,000 Hz"]),
        (clipped_noise, {}, ["clipping", "No sync"]),
        (other_bpsk, {}, ["at this symbol rate"]),
        (
            lambda sent: sent,
            {"symbol_rate": 200e3},
            ["has 250,000 symbols/s: check --symbol-rate (now 200,000)"],
        ),
        (lambda sent: sent, {"code": link_code(k=400)}, ["strong enough"]),
        (
            lambda sent: impair([sent], 4, esn0_db=-3.5),
            {},
            ["too weak for this code, which needs -1 dB"],
        ),
    ],
)
def test_when_nothing_decodes_the_summary_says_what_was_seen(sent, make, keywords, words):
    summary, *_ = run_receiver(make(sent), **keywords)
    assert summary["frames_ok"] == 0
    assert len(summary["hints"]) >= len(words)
    for hint, expected in zip(summary["hints"], words, strict=False):
        assert expected in hint


def test_a_mixture_of_two_files_is_doubted_for_its_timing(sent):
    other = joined(transmit(Bytes(DATA[::-1], ends_message=True))[1])
    mixture = [sent[: 5 * FRAME + 40], silence(3 * FRAME), other[5 * FRAME :]]
    summary, *_ = run_receiver(np.concatenate(mixture))
    assert (summary["frames_ok"], summary["frames_missing"], summary["complete"]) == (17, 0, False)
    assert "frame 5 did not follow on in time" in summary["hints"][-1]


def test_a_pause_after_a_full_frame_is_not_doubted():
    _, batches = transmit(Bytes(DATA[:120]), None, Bytes(DATA[120:], ends_message=True))
    summary, data, _ = run_receiver(joined(batches))
    assert summary["complete"] and data == DATA


def test_a_message_that_fails_whole_makes_the_transfer_incomplete(sent):
    foreign = burst(link_code(k=400).encode(np.ones((6, 400), np.uint8)), 4)
    summary, *_ = run_receiver(np.concatenate([sent, foreign]))
    assert (summary["complete"], summary["frames_unreadable"]) == (False, 6)


def test_repeated_frames_are_written_once(sent):
    twice = np.concatenate([sent[: 6 * FRAME + 24], sent[5 * FRAME + 24 :]])
    summary, data, _ = run_receiver(twice)
    assert (data, summary["frames_repeated"], summary["complete"]) == (DATA, 1, True)


def test_an_output_that_fails_is_not_complete(sent):
    with pytest.raises(RunFailed, match="No space") as failure:
        run_receiver(np.concatenate([sent, silence(FRAME)]), output="/dev/full")
    assert not failure.value.summary["complete"]


def test_padding_in_long_frames_is_warned_of():
    chain = [LinkTransmitter(link_code(n=8192, k=4096))]
    assert "253 of each are padding" in Flowgraph(Given(Bytes, []), chain).run()["warnings"][0]


def test_every_kind_of_sink_gets_the_wanted_senders_bytes_and_no_shards():
    ours, theirs = Modem(1e6, repair=1, link_id="A"), Modem(1e6, link_id="B", offset=9e3)
    air = [ours.modulate(b"one"), ours.modulate(DATA, name="two"), theirs.modulate(b"three")]
    sinks = frames, messages, both = [
        Kept(kind) for kind in (DecodedFrames, Messages, DecodedFrames | Messages)
    ]
    chain = [LinkReceiver(CODE), FrameDecoder(CODE), Deframer(CODE, link_id="A"), Untouched()]
    source = Given(Samples, [Samples(np.concatenate(air), arrival=time.monotonic())])
    summary = Flowgraph(source, chain, sinks).run()
    got = [message for batch in messages.batches for message in batch]
    assert [(m.data, m.name, m.link_id) for m in got] == [(b"one", None, "A"), (DATA, "two", "A")]
    assert got[0].mode == "bpsk-1/2" and got[0].time == pytest.approx(time.time(), abs=60)
    assert b"".join(batch.good_bytes() for batch in frames.batches) == b"one" + DATA
    assert not any(batch.lengths.any() for batch in frames.batches)
    assert len(both.batches) == len(frames.batches) + len(messages.batches)
    assert (summary["complete"], summary["messages_foreign"]) == (True, 1)
    assert abs(summary["offset_hz"]) < 50 and abs(summary["mean"]["offset_hz"]) < 50


class Untouched(Block):
    takes = gives = DecodedFrames

    def process(self, batch):
        yield batch


def test_a_sink_of_messages_needs_a_deframer():
    with pytest.raises(TypeError, match="takes Messages, but FrameDecoder before it gives Decoded"):
        Flowgraph(Given(Samples, []), [LinkReceiver(CODE), FrameDecoder(CODE)], [Kept(Messages)])


def test_what_the_streams_end_lets_go_reaches_a_sink_of_frames():
    packets = [DATA[first:][:237] for first in range(8)]  # each fills a frame
    iq = Modem(1e6, mode="qpsk-1/2", repair=0.1).modulate_stream(packets)
    frame = len(iq) // 9
    iq[frame + 200 : 2 * frame - 200] = 0
    summary, data, _ = run_receiver(iq[: 8 * frame + 200])
    assert (data, summary["messages_incomplete"]) == (b"".join(packets[:1] + packets[2:]), 1)


@pytest.mark.parametrize("mode", ["format-0", "qpsk-3/4"])
def test_a_pipe_is_sent_and_received_as_it_flows(mode):
    pieces = Bytes(b"ab", flows=True), None, Bytes(DATA, flows=True), None
    told, batches = transmit(*pieces, mode=mode)
    assert (told["bytes_sent"], told["messages_unsent"]) == (1002, 1)
    summary, data, _ = run_receiver(*batches)
    assert (data, summary["complete"], summary["messages_incomplete"]) == (b"ab" + DATA, False, 1)


class Slow(Given):
    """A number among the batches is a silence of so many seconds."""

    until = None

    def read(self, timeout_s):
        if not self.batches or not isinstance(self.batches[0], float):
            return super().read(timeout_s)
        self.until = self.until or time.monotonic() + self.batches[0]
        time.sleep(timeout_s)
        if time.monotonic() > self.until:
            self.until, self.batches = None, self.batches[1:]
        return None


def test_a_lone_packet_goes_at_once_and_its_repair_when_the_span_is_over():
    kept, chain = Kept(Samples), [LinkTransmitter(CODE, repair=0.5, repair_span=0.05)]
    source = Slow(Bytes, [Bytes(b"one", True), 0.1, Bytes(b"two", True), None])
    assert Flowgraph(source, chain, [kept]).run()["frames"] == 4
    frames = [batch for batch in kept.batches if not batch.ends_burst]
    assert len(frames) == 4
    frames[0].data[:] = frames[2].data[:] = 0
    assert run_receiver(joined(kept.batches))[1] == b"onetwo"


def test_a_receiver_gives_up_waiting_for_repair_while_only_noise_comes():
    packets = [DATA[first:][:237] for first in range(8)]  # each fills a frame
    iq = Modem(1e6, mode="qpsk-1/2", repair=0.1).modulate_stream(packets)
    frame = len(iq) // 9
    iq[frame + 200 : 2 * frame - 200] = iq[8 * frame + 200 :] = 0
    source = Slow(Samples, [Samples(np.concatenate([iq, silence(400_000)])), 10.0])

    class Live(Kept):
        def write(self, batch):
            self.batches += [message.data for message in batch]
            if len(self.batches) > 1:
                self.context.finish()

    source.open = lambda context: vars(context.edge).update(sample_rate=1e6, live=True)
    sink = Live(Messages)
    Flowgraph(source, [LinkReceiver(CODE), FrameDecoder(CODE), Deframer(CODE)], [sink]).run()
    assert (sink.batches, source.batches) == (packets[:1] + packets[2:], [10.0])


def test_a_stopped_sender_sends_the_packets_and_the_repair_that_it_holds():
    class Stopping(Given):
        def open(self, context):
            self.context = context

        def read(self, timeout_s):
            self.context.stopping.set()
            return super().read(timeout_s)

    told = Flowgraph(Stopping(Bytes, [Bytes(b"a", True)]), [LinkTransmitter(CODE, repair=1)]).run()
    assert (told["frames"], told["messages_sent"], told["hints"]) == (2, 1, [])


@pytest.mark.parametrize(
    ("options", "mode"),
    [
        ({}, "bpsk-1/2"),
        ({"mode": "format-0"}, "format-0"),
        ({"n": 1024}, "format-0"),
        ({"crc": "crc24c", "mode": "qpsk-1/2"}, "qpsk-1/2"),
    ],
)
def test_any_option_that_chooses_a_code_chooses_format_0(options, mode, tmp_path):
    (tmp_path / "in").write_bytes(b"hello")
    paths = {"input": tmp_path / "in", "output": tmp_path / "air.cf32"}
    Flowgraph.load("file-tx", **paths, **options).run()
    rows = run_receiver(np.fromfile(paths["output"], np.complex64))[2]
    assert NAMED_COLUMNS["mode"][rows["mode"][0]] == mode


def test_packets_share_frames_while_the_radio_is_busy():
    class Busy(Kept):
        def write(self, batch):
            super().write(batch)
            self.context.report(Sent(1e6, batch.end, time.monotonic() + 60))

    radio, trickle = Busy(Samples), [Bytes(DATA[:32], True), None] * 4
    assert Flowgraph(Given(Bytes, trickle), [LinkTransmitter(CODE)], [radio]).run()["frames"] == 2
    assert run_receiver(joined(radio.batches))[1] == DATA[:32] * 4
