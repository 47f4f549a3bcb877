"""The decoders of a receiver: one variant, built for each code that arrives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code
from polarsdr.decoders.long_lists import WorkAllowance, run_long_lists
from polarsdr.decoders.passes import Passes
from polarsdr.decoders.result import Outputs


class DecoderBank:
    """Decodes a stream whose frames use several codes.

    `keywords` are those of `Decoder`, except that `list_size` is "auto" by default.
    """

    def __init__(self, variant: str, keywords: Mapping[str, Any]) -> None:
        self._variant, self._keywords = variant, dict(keywords)
        if self._keywords.get("list_size") is None:
            self._keywords["list_size"] = "auto"
        self._passes: dict[Code, Passes] = {}
        self.allowance = WorkAllowance()

    def passes(self, code: Code) -> Passes:
        """Return the variant's `Passes` for `code`.

        The first call builds them and checks the keywords.
        """
        if (passes := self._passes.get(code)) is None:
            passes = self._passes[code] = Passes(code, self._variant, self._keywords)
        return passes

    def decode(self, code: Code, llrs: NDArray[np.float32]) -> Outputs:
        """Decode a stream's next (frames, n) true LLRs, with long lists for the frames that fail.

        The counters in the result leave out the long lists.
        """
        passes = self.passes(code)
        out = passes.decode(llrs, passes.schedule, None, None)[0]

        def decode_again(row: int, size: int) -> bool:
            again = passes.decode(llrs[row : row + 1], (size,), None, None)[0]
            out.bits[row], out.crc_ok[row] = again.bits[0], again.crc_ok[0]
            return bool(again.crc_ok[0])

        if passes.ladder and np.count_nonzero(out.crc_ok) < len(llrs):
            run_long_lists(passes, llrs, np.flatnonzero(~out.crc_ok), self.allowance, decode_again)
        else:
            self.allowance.earn(passes, len(llrs))
        return out
