"""Lets other threads look at a chain's stages while none of them is at work."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class Turn:
    """The chain's thread holds `lock`, except while it waits."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        # Locks are not fair. A visitor holds this one, so that a busy chain cannot keep it out.
        self._door = threading.Lock()

    def lent_during(self, wait: Callable[[float], T], timeout_s: float) -> T:
        """For the chain's thread."""
        self.lock.release()
        try:
            return wait(timeout_s)
        finally:
            if self._door.locked():
                with self._door:
                    pass
            self.lock.acquire()

    @contextmanager
    def borrowed(self, timeout_s: float) -> Iterator[bool]:
        """For any thread. It yields False if the chain stayed at work for too long."""
        is_ours = self.lock.acquire(blocking=False)
        if not is_ours and self._door.acquire(timeout=timeout_s):
            try:
                is_ours = self.lock.acquire(timeout=timeout_s)
            finally:
                self._door.release()
        try:
            yield is_ours
        finally:
            if is_ours:
                self.lock.release()
