"""Modems in this process, on a stand-in radio whose air the test fills and reads."""

import time
from contextlib import ExitStack, contextmanager

import numpy as np

from polarsdr import Flowgraph
from polarsdr.cli.bench.kiss_client import KissClient
from polarsdr.cli.bench.traffic import free_port
from polarsdr.flowgraphs.stage_names import STAGES
from polarsdr.link import Receiver, Transmitter
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Sink, Source
from polarsdr.stream.receipts import Sent, Unsent
from tests.streaming import wait_until

SYMBOL_RATE, RATE, PIECE = 100e3, 400e3, 2000
NOISE = 0.01  # RMS


def at_level(iq, esn0_db):
    """Of samples with an RMS of 0.5."""
    return iq * np.float32(2 * NOISE * (10 ** (esn0_db / 10) * SYMBOL_RATE / RATE) ** 0.5)


def burst_of(*packets, esn0_db=20, **settings):
    return at_level(Transmitter(RATE, SYMBOL_RATE, **settings).modulate_stream(packets), esn0_db)


class Ear(Source):
    """Noise in real time, and on it whatever is in `coming`."""

    gives = Samples

    def open(self, context):
        super().open(context)
        context.sample_rate, context.live = RATE, True
        self.coming, self.is_away, self.ended_at = [], Bench.latest.is_deaf, 0.0
        self._random, self._index, self._since = np.random.default_rng(0), 0, None
        context.share("bench", lambda: Bench.latest).ear = self

    def read(self, timeout_s):
        self._since = self._since or time.monotonic()
        arrival = self._since + (self._index + PIECE) / RATE
        time.sleep(max(min(arrival - time.monotonic(), timeout_s), 0))
        if time.monotonic() < arrival:
            return None
        self._index += PIECE
        if self.is_away:
            return None
        data = self._random.standard_normal(2 * PIECE, np.float32).view(np.complex64)
        data *= NOISE / 2**0.5
        if self.coming:
            piece, self.coming[0] = self.coming[0][:PIECE], self.coming[0][PIECE:]
            data[: len(piece)] += piece
            if not len(self.coming[0]):
                self.ended_at = arrival - (PIECE - len(piece)) / RATE
                self.coming.pop(0)
        return Samples(data, self._index - PIECE, arrival, clock_hz=RATE)


class Mouth(Sink):
    """Keeps each burst with its start. It loses the bursts whose numbers are in `losing`."""

    takes = Samples

    def open(self, context):
        super().open(context)
        self.bursts, self.losing, self.is_echoing = [], (), False
        self._pieces, self._end, self._busy_until = [], 0, 0.0
        self._bench = context.share("bench", lambda: Bench.latest)
        self._bench.mouth = self
        self.tick()

    def write(self, batch):
        if len(batch):
            self._start = self._start if self._pieces else time.monotonic()
            self._pieces.append(batch.data)
            self._end = batch.end
            self._busy_until = self._start + sum(map(len, self._pieces)) / RATE
            if len(self.bursts) in self.losing:
                self.context.report(Unsent(batch.end))
        if batch.ends_burst:
            iq, self._pieces = np.concatenate(self._pieces), []
            self._bench.ear.coming += [iq] * self.is_echoing
            self.bursts.append((self._start, iq))
        self.tick()

    def tick(self):
        held = max(self._busy_until - time.monotonic(), 0) * RATE
        self.context.report(Sent(RATE, self._end - int(held), self._busy_until))


class Bench:
    latest = None

    def __init__(self, is_deaf):
        Bench.latest, self.is_deaf = self, is_deaf
        self.port, self.ear, self.mouth = free_port(), None, None

    def summary(self):
        return self.running.summary()

    def await_sent(self, count):
        wait_until(lambda: self.summary()["sending"].get("messages_sent") == count)

    def hear(self, iq):
        self.ear.coming.append(iq)

    def spans(self):
        """The start and the end of each transmission."""
        return np.array([(start, start + len(iq) / RATE) for start, iq in self.mouth.bursts])

    def packets_sent(self):
        receiver, gap = Receiver(RATE, SYMBOL_RATE), np.zeros(5000, np.complex64)
        iq = np.concatenate([part for _, iq in self.mouth.bursts for part in (iq, gap)])
        noise = np.random.default_rng(0).standard_normal(2 * len(iq), np.float32)
        return receiver.push(iq + NOISE * noise.view(np.complex64)) + receiver.flush()


@contextmanager
def modem(monkeypatch, is_deaf=False, **options):
    """It has listened for long enough to send. Afterwards `final` is its summary."""
    monkeypatch.setitem(STAGES["source"], "modem-radio", "tests.modems:Ear")
    monkeypatch.setitem(STAGES["sink"], "modem-radio", "tests.modems:Mouth")
    bench = Bench(is_deaf)
    if "input" not in options:
        options["kiss"] = f"kiss://127.0.0.1:{bench.port}"
    flowgraph = Flowgraph.load("sdr-modem", symbol_rate=SYMBOL_RATE, **options)
    with flowgraph.start() as bench.running, ExitStack() as stack:
        if "kiss" in options:
            bench.client = KissClient(bench.port)
            stack.callback(bench.client.close)
        wait_until(lambda: is_deaf or bench.summary().get("channel_listened_seconds", 0) > 0.2)
        yield bench
    bench.final = bench.running.wait()
