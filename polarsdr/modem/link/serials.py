"""Counts the messages that senders' serial numbers show to be missing."""

from collections import OrderedDict

from polarsdr.modem.link.fragments import SERIALS

# A sender that starts again at random lands this near after an earlier run once in 262,144 times.
LONGEST_GAP = 4096
_RUNS = 8  # followed at once under one id, which several senders may share or lack
_SENDERS, _AWAITED = 4096, 4 * LONGEST_GAP


class Gaps:
    """A run is one sender's numbers from one start. A number that continues none begins another."""

    def __init__(self) -> None:
        self.missing = 0
        self._run_ends: OrderedDict[str | None, list[int]] = OrderedDict()
        self._awaited: OrderedDict[tuple[str | None, int], None] = OrderedDict()

    def enter(self, link_id: str | None, serial: int) -> None:
        if (link_id, serial) in self._awaited:
            del self._awaited[link_id, serial]
            self.missing -= 1
            return
        ends = self._run_ends.pop(link_id, [])
        step, end = min((((serial - end) % SERIALS, end) for end in ends), default=(SERIALS, 0))
        if step <= LONGEST_GAP + 1:
            ends.remove(end)
            for back in range(1, step):
                self._awaited[link_id, (serial - back) % SERIALS] = None
                self.missing += 1
        self._run_ends[link_id] = [*ends, serial][-_RUNS:]
        if len(self._run_ends) > _SENDERS:
            self._run_ends.popitem(last=False)
        while len(self._awaited) > _AWAITED:
            self._awaited.popitem(last=False)
