import threading

import pytest

from polarsdr.stream.workers import Workers


@pytest.fixture
def workers():
    workers = Workers(2)
    yield workers
    workers.close()


def test_the_caller_works_while_the_other_thread_is_stuck_and_order_is_kept(workers):
    released, caller = threading.Event(), threading.current_thread()

    def work(piece):
        if piece == 5:
            released.set()
        elif threading.current_thread() is not caller:
            assert released.wait(30)
        return piece, threading.current_thread() is caller

    results = [result for piece in range(6) for result in workers.add(work, piece)]
    while workers.holding:
        results.append(workers.oldest())
    assert results == [(piece, piece >= 2) for piece in range(6)]


def test_the_results_held_back_are_bounded(workers):
    released, started = threading.Event(), []

    def work(piece):
        started.append(piece)
        assert piece or released.wait(30)
        return len(started)

    threading.Timer(0.2, released.set).start()
    first = next(result for piece in range(1000) for result in workers.add(work, piece))
    assert first < 10


def test_shared_parts_run_at_once(workers):
    both = threading.Barrier(2, timeout=30)
    assert workers.share(lambda part: part + both.wait(), [10, 20]) == 31


def test_an_error_in_another_thread_reaches_the_caller(workers):
    with pytest.raises(ZeroDivisionError):
        workers.share(lambda part: 1 // part, [1, 0])
