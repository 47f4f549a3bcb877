import threading
from contextlib import closing

import pytest

from polarsdr.blocks.decoding.workers import Workers


def test_the_caller_works_while_the_other_thread_is_stuck_and_order_is_kept():
    released, caller = threading.Event(), threading.current_thread()

    def work(piece):
        if piece == 5:
            released.set()
        elif threading.current_thread() is not caller:
            assert released.wait(30)
        return piece, threading.current_thread() is caller

    with closing(Workers(2, work)) as workers:
        results = [result for piece in range(6) for result in workers.add(piece)]
        while workers.holding:
            results.append(workers.oldest())
    assert [piece for piece, _ in results] == list(range(6))
    assert all(by_caller for _, by_caller in results[3:])


def test_a_caller_with_nothing_to_add_takes_over_a_waiting_piece():
    both = threading.Barrier(2, timeout=30)

    def work(piece):
        both.wait()
        return piece

    with closing(Workers(2, work)) as workers:
        assert [*workers.add("a"), *workers.add("b")] == []
        assert [workers.oldest(), workers.oldest()] == ["a", "b"]


def test_workers_are_busy_only_while_every_other_thread_has_a_piece():
    released = threading.Event()
    with closing(Workers(3, lambda piece: released.wait(30))) as workers:
        busy = [workers.busy]
        for piece in range(2):
            assert [*workers.add(piece)] == []
            busy.append(workers.busy)
        released.set()
        assert workers.oldest()
        assert [*busy, workers.busy] == [False, False, True, False]


def test_the_results_held_back_are_bounded():
    released, started = threading.Event(), []

    def work(piece):
        started.append(piece)
        assert piece or released.wait(30)
        return len(started)

    threading.Timer(0.2, released.set).start()
    with closing(Workers(2, work)) as workers:
        assert next(result for piece in range(1000) for result in workers.add(piece)) < 10


def test_shared_parts_run_at_once():
    both = threading.Barrier(2, timeout=30)
    with closing(Workers(2, str)) as workers:
        assert workers.share(lambda part: part + both.wait(), [10, 20]) == 31


def test_an_error_in_another_thread_reaches_the_caller():
    with closing(Workers(2, str)) as workers, pytest.raises(ZeroDivisionError):
        workers.share(lambda part: 1 // part, [1, 0])
