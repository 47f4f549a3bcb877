"""The reference engine's data structures.

Every path has a slot, which holds a node's LLRs and its left child's codeword for each level of
the tree. Those are never copied: `owners` says in which slot a path finds each level.
"""
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint16_t, uint64_t

from polarsdr.decoders.counter_layout cimport Counters
from polarsdr.decoders.reference.rows cimport LINE, llr_t

cdef enum:
    MOST_LEVELS = 32

cdef enum NodeKind:  # as in code/tree.py
    RATE0, REP, RATE1, PARITY

cdef enum Stage:  # as `STAGES` in result.py
    NO_STAGE, GATE, FILTER, SELECTION, TRIM, FLIPS, CHOICE

cdef struct Node:
    int64_t kind, start, size

cdef struct Path:  # `PATH` in plan.py
    double metric, gap
    int64_t run, split_count, slot
    uint8_t flipped, splits, alive
    int8_t right

cdef struct Step:
    int64_t position, node_start, list_size, n
    const float* table
    double* memory

# `numbers` are the four that a Step starts with. It returns whether the rule raised an exception.
ctypedef int (*RuleFunction)(
    Path* paths, int64_t count, int64_t* numbers, const float* table, double* memory, double value
) noexcept nogil

cdef struct Rule:
    RuleFunction function
    double value
    Path* failed_on  # this many paths, if it has raised an exception
    int64_t failed_count

cdef struct Slot:
    llr_t* llrs
    uint64_t* left_words
    uint64_t* word  # the codeword of the current node
    uint64_t* parities  # what each dynamic frozen bit sums to so far
    uint16_t owners[MOST_LEVELS]
    int64_t bit  # of the node's codeword, which is being decided
    int64_t weakest_bit  # of this slot's LLRs, in a Rate-1 node
    double weakest_size
    int64_t place  # in the list, for the record

cdef struct Entry:  # `ENTRY` in tree_walk.pyx: one place in the list, at one decision
    double llr  # of the path that had the place before
    double metric  # this and the rest are of the path that has it afterwards
    int32_t parent, bit

cdef struct Record:
    # What the walk finds out about one frame. All but the counters may be NULL.
    Counters* counters
    int32_t* live_paths  # after each bit
    int32_t* splits  # at each bit
    const uint8_t* truth  # each node's right codeword
    int64_t lost_at, lost_by
    Entry* entries  # a list of them at each bit
    int32_t* entry_counts  # the paths after the decision at each bit; 0 without a decision

cdef struct Walk:
    # The code.
    int64_t n, root, check_count, parity_count
    const Node* nodes
    const uint64_t* checks  # on the codeword
    const uint8_t* check_values
    const uint64_t* parity_feeds  # for each bit of a node's codeword, the dynamic bits that sum it
    # The plan.
    int64_t list_size, flip_limit
    bint exact, flips_in_order, early_exit, flips_take_cycles
    const uint8_t* may_split
    Rule gate, filter, trim
    # The number format. In floating point, the unit is 1 and nothing saturates.
    bint fixed_point
    double unit  # LLRs count in units; metrics are true LLRs, which is how rules see them
    double largest_llr, largest_metric
    # The current frame.
    Slot* slots
    Path* paths
    Path* candidates
    double* metrics  # this and the next two are scratch space
    int64_t* numbers
    uint64_t* marks
    int64_t count, next_node, next_parity, unfrozen_bits, path_bits
    Step step
    Record record


cdef inline int64_t llrs_at(int64_t level) noexcept nogil:
    """Where a level's LLRs start in a slot. Each level has at least a line to itself."""
    return (<int64_t>1 << level & -LINE) + LINE * level


cdef inline int64_t left_word_at(int64_t level) noexcept nogil:
    """Where a level's packed partial sums start in a slot."""
    return (<int64_t>1 << level >> 6) + level
