"""Lets one thread do slow work in Python without holding up another that has deadlines."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_S = 2e-5  # a frame needs the interpreter's lock several times within its budget
_ONE_AT_A_TIME = threading.Lock()  # since both settings are the whole process's


@contextmanager
def giving_way() -> Iterator[None]:
    """Inside this, a thread that waits for the interpreter gets it at once, and not after 5 ms.

    The garbage collector also rests: so many new objects would soon make it go through all the old
    ones, which stops every thread for some 30 ms.
    """
    with _ONE_AT_A_TIME:
        usual_s, was_collecting = sys.getswitchinterval(), gc.isenabled()
        sys.setswitchinterval(_SWITCH_S)
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()
            sys.setswitchinterval(usual_s + 5e-7)  # it rounds down to microseconds
