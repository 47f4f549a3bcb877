"""A flowgraph inside a program."""

import asyncio
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from polarsdr import Flowgraph, PolarCode
from polarsdr.blocks.arrays import ArraySource
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.emulator import Emulator
from polarsdr.blocks.llrs import Llrs
from polarsdr.link import Packet, Transmitter
from polarsdr.stream import program_sink
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.block import Sink
from polarsdr.stream.context import RunError
from polarsdr.stream.runner import RunFailed
from tests.streaming import wait_until

CODE = PolarCode(128, 48)
BATCH = 1024  # frames that the emulator makes at once
PACKETS = [bytes([number]) * 40 for number in range(30)]


def emulated(*sinks, **emulator):
    return Flowgraph(Emulator(CODE, 6.0, **emulator), [Llrs(CODE), FrameDecoder(CODE, "sc")], sinks)


def numbers(batches):
    return [number for batch in batches for number in batch.rows["frame"].tolist()]


def link(**source):
    transmitter = Transmitter(1e6, link_id="A")
    arrays = (transmitter.modulate(packet) for packet in PACKETS)
    return Flowgraph.load("sdr-rx", source=ArraySource(arrays, 1e6, **source))


def test_iterators_see_the_run_from_its_first_frame_even_after_its_end():
    running = link().start()
    summary = running.wait()
    messages = list(running.messages())
    assert [message.data for message in messages] == PACKETS
    assert isinstance(messages[0], Packet) and messages[0].link_id == "A"
    frames = list(running.frames())
    assert numbers(frames) == list(range(summary["frames"]))
    assert all((batch.rows["latency_us"] > 0).all() for batch in frames)
    assert running.summary()["errors"] == [] and "ended" in repr(running)


def test_a_second_loop_goes_on_and_two_at_once_see_everything():
    with link().start() as running:
        first = next(running.messages())
        one, other = running.messages(), running.messages()
        assert [message.data for message in (first, *one)] == PACKETS
        assert [message.data for message in other] == PACKETS[1:]


def test_a_slow_reader_holds_a_recording_back_whatever_it_asks_meanwhile():
    seen = []
    with emulated(frames=12 * BATCH).start(queue_bytes=1) as running:
        for batch in running.frames():
            time.sleep(0.01)
            if not seen:
                running.set(budget=None)
            seen += numbers([batch])
            assert len(seen) <= running.summary()["frames"] <= len(seen) + BATCH
    assert seen == list(range(12 * BATCH)) and running.wait()["frames_unread"] == 0


def test_a_slow_reader_in_another_thread_holds_it_back_during_wait(monkeypatch):
    monkeypatch.setattr(program_sink, "_BUSY_UNREAD_TIMEOUT_S", 0.02)
    running = emulated(frames=4 * BATCH).start(queue_bytes=1)
    frames, has_begun = running.frames(), threading.Event()

    def read():
        return numbers(batch for batch in frames if not (has_begun.set() or time.sleep(0.15)))

    with ThreadPoolExecutor() as pool:
        seen = pool.submit(read)
        has_begun.wait()
        assert running.wait()["frames_unread"] == 0
        assert seen.result() == list(range(4 * BATCH))


def test_a_queue_that_nobody_reads_does_not_stall_a_recording(monkeypatch):
    with link().start(queue_bytes=1) as running:
        assert [message.data for message in running.messages()] == PACKETS
    running = emulated(frames=5 * BATCH).start(queue_bytes=1)
    frames = running.frames()
    seen = numbers([next(frames)])
    summary = running.wait()
    with pytest.raises(RunError, match="frames were left out"):
        for batch in frames:
            seen += numbers([batch])
    assert len(seen) + summary["frames_unread"] == 5 * BATCH
    assert "frames_unread" in summary["warnings"][0]
    running = emulated(frames=3 * BATCH).start(queue_bytes=1)
    running.wait()
    with pytest.raises(RunError, match="2,048 frames were left out"):
        list(running.frames())
    assert running.summary()["frames_unread"] == 2 * BATCH
    monkeypatch.setattr(program_sink, "_UNREAD_TIMEOUT_S", 0.05)
    with emulated().start(queue_bytes=1) as running:
        wait_until(lambda: running.summary()["frames"] > 5 * BATCH)


def test_a_live_source_does_not_wait_and_what_is_missed_is_counted():
    with emulated(symbol_rate=2e6, frames=3000).start(queue_bytes=100_000) as running:
        frames = running.frames()
        seen = numbers([next(frames)])
        wait_until(lambda: running.summary()["frames"] == 3000)
        seen += numbers(frames)
    assert seen[0] == 0 and len(seen) + running.wait()["frames_unread"] == 3000 > 2 * len(seen)


def test_asyncio_reads_both_streams_at_once():
    async def all_of(iterator):
        return [each async for each in iterator]

    async def main():
        async with link().start(queue_bytes=5000) as running:
            return await asyncio.gather(
                all_of(running.messages()), all_of(running.frames()), running
            )

    messages, frames, summary = asyncio.run(main())
    assert [message.data for message in messages] == PACKETS
    assert numbers(frames) == list(range(summary["frames"]))


@pytest.mark.parametrize("how", ["with", "async with", "async for", "loop body", "await"])
def test_cancelling_a_task_ends_the_run(how):
    running = emulated(symbol_rate=1e4).start()

    async def read():
        async for _ in running.frames():
            if how == "loop body":
                asyncio.current_task().cancel()
                await asyncio.sleep(0)

    async def task():
        if how == "with":
            with running:
                await read()
        elif how == "async with":
            async with running:
                await read()
        else:
            await (running if how == "await" else read())

    with pytest.raises((TimeoutError, asyncio.CancelledError)):
        asyncio.run(asyncio.wait_for(task(), 60 if how == "loop body" else 0.05))
    assert running.wait(10)["errors"] == []


def test_a_timeout_within_the_block_leaves_the_run_going():
    async def main():
        source = ArraySource(sample_rate=1e6)
        async with Flowgraph.load("sdr-rx", source=source).start() as running:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(running.messages()), 0.01)
            with pytest.raises(TimeoutError):
                running.wait(0.01)
            source.push(Transmitter(1e6).modulate(b"late"))
            source.end()
            return [message.data async for message in running.messages()]

    assert asyncio.run(main()) == [b"late"]


def test_wrong_input_is_raised_by_start_and_a_failure_by_whoever_meets_it():
    class Broken(Sink):
        takes = DecodedFrames

        def write(self, batch):
            raise OSError(5, "it broke")

    with pytest.raises(ValueError, match="needs a sample rate"):
        Flowgraph.load("sdr-rx", source=ArraySource()).start()
    with emulated(Broken()).start() as running:
        with pytest.raises(ValueError, match="gives no messages"):
            running.messages()
        with pytest.raises(RunFailed, match="it broke"):
            list(running.frames())
    with pytest.raises(RunFailed, match="it broke"), emulated(Broken()).start() as running:
        wait_until(lambda: "errors" in running.summary())
    with pytest.raises(ValueError, match="runs once"):
        running._runner.start()


def test_any_thread_gets_figures_that_add_up_from_a_busy_run():
    with emulated().start(queue_bytes=1 << 30) as running, ThreadPoolExecutor(4) as pool:
        for summary in pool.map(lambda _: running.summary(), range(40)):
            assert summary["samples"] == CODE.n * summary["frames"]


def test_a_program_that_just_ends_still_closes_its_outputs(tmp_path):
    output = tmp_path / "out.bin"
    program = (
        "import polarsdr, sys\n"
        "options = dict(output=sys.argv[1], ebn0=8, symbol_rate=1e5, duration='inf')\n"
        "next(polarsdr.Flowgraph.load('loopback', **options).start().frames())"
    )
    subprocess.run([sys.executable, "-c", program, output], check=True, timeout=60)
    assert list(tmp_path.iterdir()) == [output] and output.stat().st_size


class Joined(Sink):
    takes = ArraySource.gives

    def __init__(self):
        self.batches = []

    def write(self, batch):
        self.batches.append(batch)


def test_arrays_are_copied_and_follow_on():
    source, sink, buffer = ArraySource(real=True), Joined(), np.arange(200_000.0)
    source.push(buffer)
    buffer += 200_000
    with Flowgraph(source, [], [sink]).start() as running:
        source.push(buffer)
        for wrong in (np.zeros((2, 2)), ["a"], [1j]):
            with pytest.raises((ValueError, TypeError), match=r"dimensional|numbers|complex"):
                source.push(wrong)
        source.end()
        running.wait()
    assert (np.concatenate([each.data for each in sink.batches]) == np.arange(400_000)).all()
    assert all(batch.data[0] == batch.index for batch in sink.batches)
    with pytest.raises(ValueError, match="has ended"):
        source.push(buffer)


@pytest.mark.parametrize("live", [False, True])
def test_a_full_source_waits_or_counts_its_loss(live):
    go_on, size = threading.Event(), 6 << 20

    class Stuck(Joined):
        def write(self, batch):
            go_on.wait()

    source = ArraySource(real=True, live=live)
    with Flowgraph(source, [], [Stuck()]).start() as running, ThreadPoolExecutor() as pool:
        pushed = pool.submit(source.push, np.zeros(size, np.float32))
        if live:
            pushed.result()
        else:
            with pytest.raises(TimeoutError):
                pushed.result(0.2)
        go_on.set()
        pushed.result()
        source.end()
        summary = running.wait()
    assert summary["samples"] + summary["samples_lost"] == size
    assert bool(summary["samples_lost"]) == live


def test_an_error_in_the_programs_iterator_fails_the_run():
    with pytest.raises(RunFailed, match="arrays: ZeroDivisionError"):
        Flowgraph(ArraySource([1 / n] for n in (1, 0))).run()
