"""Walks the decoding tree with one path in each 16-bit lane. A vector holds several frames.

It is built for each width, and only the lane kernel calls it.
"""
from libc.stdint cimport int8_t, int16_t, uint8_t, uint16_t, uint32_t, uint64_t

from polarsdr.decoders.lanes.job cimport *
from polarsdr.decoders.lanes.program_layout cimport *
from polarsdr.decoders.lanes.vectors cimport *

include "arithmetic.pxi"
include "walker/list.pxi"
include "walker/fast_log.pxi"
include "walker/trims.pxi"
include "walker/masked_list.pxi"
include "walker/weakest.pxi"
include "walker/nodes.pxi"
include "walker/passes.pxi"
include "walker/walk.pxi"
include "walker/channel.pxi"
include "walker/entries.pxi"

cdef Walker walker = Walker(LIST_SIZE, SLOTS, sizeof(vec), run_subtree, NULL, NULL)
if WHOLE_FRAMES:
    walker.load, walker.whole = load_channel, run_whole

ADDRESS = <size_t>&walker
FRAMES_AT_ONCE = SLOTS
