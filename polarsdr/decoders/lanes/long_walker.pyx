"""Walks the decoding tree of one frame, with a list of any length. Only the lane kernel calls it.

The live paths are always the first `count`, so that every pass costs what the list holds. In a
node of more than 16 bits each path has a row of LLRs. Within 16 bits, each has a lane of a block.
"""
from libc.stdint cimport int16_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from polarsdr.decoders.lanes.job cimport *
from polarsdr.decoders.lanes.program_layout cimport *
from polarsdr.decoders.lanes.vectors cimport *

include "arithmetic.pxi"
include "single_path.pxi"
include "walker/fast_log.pxi"
include "walker/weakest.pxi"
include "walker/long/paths.pxi"
include "walker/long/selection.pxi"
include "walker/long/trims.pxi"
include "walker/long/decision.pxi"
include "walker/long/leaves.pxi"
include "walker/long/row_nodes.pxi"
include "walker/long/one_path.pxi"
include "walker/long/rows.pxi"
include "walker/long/entry.pxi"

cdef LongWalker walker = LongWalker(memory_needed, run_frame)

ADDRESS = <size_t>&walker
