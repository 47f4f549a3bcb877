"""Lets one thread do slow Python work without delaying another that has deadlines."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_INTERVAL_S = 2e-5  # a frame takes the GIL several times within its budget
_SETTINGS_LOCK = threading.Lock()  # both settings belong to the whole process


@contextmanager
def yielding_gil() -> Iterator[None]:
    """Within this context, hand the GIL to a waiting thread at once instead of after 5 ms.

    The garbage collector is paused too. Many new objects would trigger a full collection, which
    stops every thread for some 30 ms.
    """
    with _SETTINGS_LOCK:
        previous_s, was_collecting = sys.getswitchinterval(), gc.isenabled()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()
            sys.setswitchinterval(previous_s + 5e-7)  # it rounds down to microseconds
