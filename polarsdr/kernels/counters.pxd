"""One frame's counters, laid out as `polarsdr.decoders.result.COUNTERS`."""
from libc.stdint cimport int64_t

cdef struct Counters:
    int64_t llr_updates, splits, split_steps, sorts, copies, pruned, dropped
    double mean_paths
    int64_t peak_paths, time_steps, pss_cycles
