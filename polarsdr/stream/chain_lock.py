"""Lets other threads look at a chain's stages while none of them is at work."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class ChainLock:
    """The chain's thread holds `mutex`, except while it waits."""

    def __init__(self) -> None:
        self.mutex = threading.RLock()
        # Locks are not fair: another thread holds this one while it waits for `mutex`, so that a
        # busy chain cannot starve it.
        self._turnstile = threading.Lock()

    def released_during(self, wait: Callable[[float], T], timeout_s: float) -> T:
        """In the chain's thread: call `wait(timeout_s)` with the mutex released."""
        self.mutex.release()
        try:
            return wait(timeout_s)
        finally:
            if self._turnstile.locked():
                with self._turnstile:
                    pass
            self.mutex.acquire()

    @contextmanager
    def try_hold(self, timeout_s: float) -> Iterator[bool]:
        """In any thread: hold the mutex. Yields False if the chain kept it for too long."""
        is_held = self.mutex.acquire(blocking=False)
        if not is_held and self._turnstile.acquire(timeout=timeout_s):
            try:
                is_held = self.mutex.acquire(timeout=timeout_s)
            finally:
                self._turnstile.release()
        try:
            yield is_held
        finally:
            if is_held:
                self.mutex.release()
