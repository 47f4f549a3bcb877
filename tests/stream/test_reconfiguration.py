"""Edges, changes, counts and several chains."""

import threading
import time
from dataclasses import replace
from typing import Literal

import numpy as np
import pytest

from polarsdr import Flowgraph, PolarCode
from polarsdr.blocks.arrays import ArraySource
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.deframer import Deframer
from polarsdr.blocks.emulator import Emulator
from polarsdr.blocks.llrs import Llrs
from polarsdr.blocks.receiver import LinkReceiver
from polarsdr.link import Transmitter
from polarsdr.link.format0 import link_code
from polarsdr.stream.batches import Change, Samples
from polarsdr.stream.block import Block, Sink, Source
from polarsdr.stream.context import Context
from polarsdr.stream.receipts import Sent
from polarsdr.stream.runner import RunFailed
from tests.streaming import wait_until

CODE = PolarCode(128, 48)


class Ones(Source):
    gives, settable = Samples, ("frequency",)

    def __init__(self, frequency: float = 100e6):
        self.frequency, self.index = frequency, 0

    def open(self, context):
        super().open(context)
        context.sample_rate, context.frequency_hz, context.live = 1000, self.frequency, True

    def read(self, timeout_s):
        time.sleep(0.001)
        self.index += 2
        return Samples(np.ones(2, np.float32), self.index - 2, time.monotonic())

    def settings(self):
        return {"frequency": self.frequency}

    def apply(self, prepared):
        self.frequency = prepared["frequency"]


class Scale(Block):
    """It holds each batch back until the next."""

    takes = gives = Samples
    settable = ("factor",)

    def __init__(self, factor: float | Literal["mute"] = 1.0, preparing=lambda: None):
        self.factor, self.held, self.preparing = factor, [], preparing

    def process(self, batch):
        yield from self.flush()
        self.held = [replace(batch, data=batch.data * self.factor)]

    def flush(self):
        held, self.held = self.held, []
        return held

    def settings(self):
        return {"factor": self.factor}

    def prepare(self, values):
        self.preparing()
        if values["factor"] == "mute":
            raise ValueError("it cannot be muted")
        return values["factor"]

    def apply(self, factor):
        yield from self.flush()
        self.factor = factor


class Halver(Block):
    """A decimator, which also moves the band by 10 Hz."""

    takes = gives = Samples

    def open(self, context):
        super().open(context)
        context.sample_rate /= 2
        context.frequency_hz += 10

    def process(self, batch):
        kept = batch.data[batch.index % 2 :: 2]
        yield replace(batch, data=kept, index=(batch.index + 1) // 2)


class Seen(Sink):
    takes = Samples

    def __init__(self):
        self.seen, self.changes = [], []

    def write(self, batch):
        edge = self.context.edge
        self.seen.append((batch.index, batch.data[0], edge.settings, edge.frequency_hz))

    def follow(self, change):
        self.changes.append(change.values)

    def more(self):
        count = len(self.seen)
        wait_until(lambda: len(self.seen) > count + 3)


def test_a_change_takes_over_between_batches_and_travels_with_them():
    sink = Seen()
    with Flowgraph(Ones(), [Halver(), Scale()], [sink]).start() as running:
        sink.more()
        assert running.set(factor="2k") == {"frequency": 100e6, "factor": 2000, "budget": None}
        sink.more()
        running.set(frequency="433.92M")
        sink.more()
    indices, values, settings, centres = zip(*sink.seen, strict=True)
    assert indices == tuple(range(len(indices)))
    assert [each["factor"] for each in settings] == list(values) and set(values) == {1, 2000}
    assert sink.changes == [{"factor": 2000}, {"frequency": 433.92e6}]
    assert (centres[0], centres[-1]) == (100e6 + 10, 433.92e6 + 10)
    with pytest.raises(ValueError, match="has ended"):
        running.set(factor=3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"factor": "MUTE"}, "cannot be muted"),
        ({"factor": "loud"}, "factor must be a number or mute"),
        ({"factr": 2}, "did you mean 'factor'"),
        ({"budget": "-1ms"}, "budget in seconds must be"),
        ({"budget": "soon"}, "budget must be a time"),
    ],
)
def test_a_wrong_value_changes_nothing(values, message):
    sink = Seen()
    with Flowgraph(Ones(), [Scale()], [sink]).start() as running:
        with pytest.raises((ValueError, TypeError), match=message):
            running.set(frequency=1e9, **values)
        assert running.set() == {"frequency": 100e6, "factor": 1, "budget": None}
    assert not sink.changes


def test_the_stream_flows_while_a_change_is_prepared():
    sink = Seen()
    with Flowgraph(Ones(), [Scale(preparing=sink.more)], [sink]).start() as running:
        assert running.set(factor=2)["factor"] == 2


def test_the_streams_own_thread_may_ask_for_a_change():
    sink = Seen()
    flowgraph = Flowgraph(Ones(), [Scale()], [sink])

    def steer():
        flowgraph.set(factor="mute")
        if flowgraph.set(factor=5)["factor"] == 5:
            flowgraph.stop()

    assert "nothing was changed: it cannot be muted" in flowgraph.run(steer)["warnings"]
    assert sink.changes == [{"factor": 5}]


def test_the_warning_of_a_refused_change_may_ask_for_another():
    class Slow(Scale):
        def prepare(self, values):
            asked.wait()
            return super().prepare(values)

    sink, asked = Seen(), threading.Event()
    flowgraph = Flowgraph(Ones(), [Slow()], [sink])

    def steer():
        if not asked.is_set():
            flowgraph.set(factor="mute")
            asked.set()
        elif sink.changes:
            flowgraph.stop()

    flowgraph.run(steer, lambda warning: flowgraph.set(factor=5))
    assert sink.changes == [{"factor": 5}]


def test_a_source_may_say_where_its_change_begins():
    class Late(Ones):
        def read(self, timeout_s):
            if self.index == 6 and self.frequency == 100e6:
                self.frequency = 2e6
                return Change({"frequency": 2e6})
            return super().read(timeout_s)

    sink = Seen()
    with Flowgraph(Late(), [], [sink]).start():
        wait_until(lambda: len(sink.seen) > 4)
    assert [each[3] for each in sink.seen[:5]] == [100e6] * 3 + [2e6] * 2


def test_the_budget_can_be_set_only_on_a_live_source():
    blocks = [Llrs(CODE), FrameDecoder(CODE)]
    with Flowgraph(Emulator(CODE, symbol_rate=1e5), blocks).start() as running:
        assert running.set(budget="1us")["budget"] == 1e-6
        wait_until(lambda: running.summary()["deadline_misses"] + running.summary()["frames_shed"])
        assert running.summary()["budget_ms"] == 1e-3
        assert running.set(budget="none")["budget"] is None
    blocks = [Llrs(CODE), FrameDecoder(CODE)]
    with (
        Flowgraph(ArraySource(), blocks).start() as running,
        pytest.raises(ValueError, match="live"),
    ):
        running.set(budget="2ms")


def test_a_resampler_can_stand_before_the_links_receiver():
    iq, code = Transmitter(2e6, 250e3).modulate(b"hello"), link_code()
    source = ArraySource(iq, 2e6, 434e6)
    blocks = [Halver(), LinkReceiver(code), FrameDecoder(code), Deframer(code)]
    with Flowgraph(source, blocks).start() as running:
        assert [message.data for message in running.messages()] == [b"hello"]
    assert (source.context.sample_rate, blocks[-1].context.sample_rate) == (2e6, 1e6)


def test_times_and_receipts_cross_a_resampler_in_its_own_samples():
    receipts = []
    source = Context(sample_rate=1000, time_of=lambda indices: 50 + indices / 1000)
    resampler = source.after(receipts.append)
    resampler.sample_rate = 4000
    sink = resampler.after(receipts.append)
    sink.report(Sent(4004, 400, 9.0))
    assert receipts == [Sent(4004, 400, 9.0), Sent(1001, 100, 9.0)]
    assert sink.edge.time_of(np.array([4000])) == [51]


def counter(key, late=False):
    class Counter(Scale):
        def counts(self):
            return {} if late and not self.context.stopping.is_set() else {key: 1}

    return Counter


def test_a_clash_of_counts_is_an_error():
    for blocks in ([counter("x")(), counter("x")()], [counter("frames")()], [counter("hints")()]):
        with pytest.raises(ValueError, match="both count"):
            Flowgraph(Ones(), blocks).run()
    with pytest.raises(RunFailed, match="Counter and the run itself both count 'samples'"):
        Flowgraph(Ones(), [counter("samples", late=True)()], duration=0.01).run()
    twice = counter("x")
    summary = Flowgraph(Ones(), [twice(), twice(), twice()], duration=0.01).run()
    assert (summary["x"], summary["x_2"], summary["x_3"]) == (1, 1, 1)


def test_a_chain_beside_has_its_own_thread_and_figures_and_shares_the_rest():
    class Sharing(Seen):
        def open(self, context):
            super().open(context)
            self.threads = context.share("threads", set)

        def tick(self):
            self.threads.add(threading.current_thread())

    main, other = Sharing(), Sharing()
    beside = {"sending": (Ones(), [Scale(), counter("x")()], [other])}
    with Flowgraph(Ones(), [counter("x")()], [main], beside=beside).start() as running:
        running.set(factor=3)
        other.more()
        wait_until(lambda: running.summary()["sending"]["samples"])
        other.context.finish()
        summary = running.wait()
    assert (main.seen[-1][1], other.seen[-1][1], len(main.threads)) == (3, 9, 2)
    assert summary["sending"]["samples"] == 2 * len(other.seen) and summary["sending"]["x"] == 1


def test_a_failure_beside_ends_the_run():
    class Broken(Seen):
        def write(self, batch):
            raise OSError(5, "it broke")

    with pytest.raises(RunFailed, match="sending: it broke"):
        Flowgraph(Ones(), beside={"sending": (Ones(), [], [Broken()])}).run()
