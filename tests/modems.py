"""A modem in this process, on simulated radio stages that the test feeds and reads."""

import time
from contextlib import ExitStack, contextmanager

import numpy as np

from polarsdr import Flowgraph
from polarsdr.cli.bench.processes import free_port
from polarsdr.flowgraphs.stage_names import STAGES
from polarsdr.link import Receiver, Transmitter
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Sink, Source
from polarsdr.stream.receipts import Sent, Unsent
from tests.streaming import wait_until
from tools.kiss_client import KissClient

SYMBOL_RATE, RATE, BATCH_SAMPLES = 100e3, 400e3, 2000
NOISE = 0.01  # RMS


def at_level(iq, esn0_db):
    """Scale samples with an RMS of 0.5 to this Es/N0 over the source's noise."""
    return iq * np.float32(2 * NOISE * (10 ** (esn0_db / 10) * SYMBOL_RATE / RATE) ** 0.5)


def burst_of(*packets, esn0_db=20, **settings):
    """Return another station's burst with these packets."""
    return at_level(Transmitter(RATE, SYMBOL_RATE, **settings).modulate_stream(packets), esn0_db)


class SimulatedRadioSource(Source):
    """Gives noise in real time, and adds the queued `signals` one after the other."""

    gives = Samples

    def open(self, context):
        super().open(context)
        context.sample_rate, context.live = RATE, True
        self.signals, self.is_unplugged, self.ended_at = (
            [],
            ModemHarness.latest.starts_unplugged,
            0.0,
        )
        self._random, self._index, self._since = np.random.default_rng(0), 0, None
        context.share("harness", lambda: ModemHarness.latest).source = self

    def read(self, timeout_s):
        self._since = self._since or time.monotonic()
        arrival = self._since + (self._index + BATCH_SAMPLES) / RATE
        time.sleep(max(min(arrival - time.monotonic(), timeout_s), 0))
        if time.monotonic() < arrival:
            return None
        self._index += BATCH_SAMPLES
        if self.is_unplugged:
            return None
        data = self._random.standard_normal(2 * BATCH_SAMPLES, np.float32).view(np.complex64)
        data *= NOISE / 2**0.5
        if self.signals:
            piece, self.signals[0] = (
                self.signals[0][:BATCH_SAMPLES],
                self.signals[0][BATCH_SAMPLES:],
            )
            data[: len(piece)] += piece
            if not len(self.signals[0]):
                self.ended_at = arrival - (BATCH_SAMPLES - len(piece)) / RATE
                self.signals.pop(0)
        return Samples(data, self._index - BATCH_SAMPLES, arrival, clock_hz=RATE)


class CapturingRadioSink(Sink):
    """Keeps each burst with its start, and reports those numbered in `lost_bursts` as unsent."""

    takes = Samples

    def open(self, context):
        super().open(context)
        self.bursts, self.lost_bursts, self.is_echoing = [], (), False
        self._pieces, self._end, self._busy_until = [], 0, 0.0
        self._harness = context.share("harness", lambda: ModemHarness.latest)
        self._harness.sink = self
        self.tick()

    def write(self, batch):
        if len(batch):
            if not self._pieces:
                self._start = time.monotonic()
            self._pieces.append(batch.data)
            self._end = batch.end
            self._busy_until = self._start + sum(map(len, self._pieces)) / RATE
            if len(self.bursts) in self.lost_bursts:
                self.context.report(Unsent(batch.end))
        if batch.ends_burst:
            iq, self._pieces = np.concatenate(self._pieces), []
            if self.is_echoing:
                self._harness.source.signals.append(iq)
            self.bursts.append((self._start, iq))
        self.tick()

    def tick(self):
        held = max(self._busy_until - time.monotonic(), 0) * RATE
        self.context.report(Sent(RATE, self._end - int(held), self._busy_until))


class ModemHarness:
    """A running modem with its `source`, its `sink` and a KISS `client`."""

    latest = None

    def __init__(self, starts_unplugged):
        ModemHarness.latest, self.starts_unplugged = self, starts_unplugged
        self.port, self.source, self.sink = free_port(), None, None

    def summary(self):
        return self.running.summary()

    def await_sent(self, count):
        wait_until(lambda: self.summary()["sending"].get("messages_sent") == count)

    def receive_signal(self, iq):
        self.source.signals.append(iq)

    def spans(self):
        """The start and the end of each transmission."""
        return np.array([(start, start + len(iq) / RATE) for start, iq in self.sink.bursts])

    def packets_sent(self):
        receiver, gap = Receiver(RATE, SYMBOL_RATE), np.zeros(5000, np.complex64)
        iq = np.concatenate([part for _, iq in self.sink.bursts for part in (iq, gap)])
        noise = np.random.default_rng(0).standard_normal(2 * len(iq), np.float32)
        return receiver.push(iq + NOISE * noise.view(np.complex64)) + receiver.flush()


@contextmanager
def modem(monkeypatch, starts_unplugged=False, **options):
    """Yield a harness whose modem has measured the noise. Afterwards `final` is its summary."""
    monkeypatch.setitem(STAGES["source"], "modem-radio", "tests.modems:SimulatedRadioSource")
    monkeypatch.setitem(STAGES["sink"], "modem-radio", "tests.modems:CapturingRadioSink")
    harness = ModemHarness(starts_unplugged)
    if "input" not in options:
        options["kiss"] = f"kiss://127.0.0.1:{harness.port}"
    flowgraph = Flowgraph.load("sdr-modem", symbol_rate=SYMBOL_RATE, **options)
    with flowgraph.start() as harness.running, ExitStack() as stack:
        if "kiss" in options:
            harness.client = KissClient(harness.port)
            stack.callback(harness.client.close)
        wait_until(lambda: starts_unplugged or harness.summary().get("channel_noise_dbfs"))
        yield harness
    harness.final = harness.running.wait()
