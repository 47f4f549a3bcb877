"""The constants and structures of a lane program. The build declares them to Cython too."""

from ctypes import Structure, c_float, c_int32, c_int64, c_uint8, c_uint16, c_uint32
from enum import IntEnum

# A walker is built for each width: the lanes that one frame's paths get.
WIDTHS = (1, 2, 4, 8, 16, 32)
WIDEST = 32  # beyond it, a path's number leaves its metric too little of a sort key
LONGEST_LIST = 4096  # of the long walker, which takes those beyond
# With AVX-512, these also have a build that takes two registers of frames at once.
PAIRED_WIDTHS = (4, 8, 16, 32)

LLR_CLIP = 255  # the largest magnitude of a quantised channel LLR
CLAMPED = 2047  # the largest after a CLAMP: 16 of them add up within 16 signed bits
LARGEST_REP = 16  # a longer Rep node is split into a Rate-0 and a Rep node
MOST_PARITY_WORDS = 16  # of 16 dynamic frozen bits each


class Op(IntEnum):
    """An instruction of the program, which lists the tree's nodes in pre-order."""

    BRANCH = 0
    FROZEN_LEFT = 1  # a branch whose left child is Rate-0
    RATE0 = 2
    REP = 3
    RATE1 = 4
    PARITY = 5  # a dynamic frozen bit
    # Each of these comes before the node that it applies to.
    FEED = 6  # dynamic frozen bits are yet to come, and follow the node's decisions
    CLAMP = 7  # its sums could overflow
    CORRECT = 8  # add exact arithmetic's Σ ln(1 + e^−|LLR|) to the metrics
    EXACT_F = 9  # compute the left child's LLRs by box-plus
    SHORTCUT = 10  # past a Rate-1 subtree in which no flip survives; two bytes say how far


class Role(IntEnum):
    """What a bit of u is."""

    FROZEN_BIT = 0
    UNFROZEN_BIT = 1
    PARITY_BIT = 2


class KernelRule(IntEnum):
    """The functions of `polarsdr.decoders.rules`, by name."""

    NO_RULE = 0
    GATE_BY_TABLE = 1
    GATE_ALL_OR_NONE = 2
    GATE_NEAR_BEST = 3
    FILTER_NEAR_BEST = 4
    FILTER_LONG_RUNS = 5
    FILTER_FEW_SPLITS = 6
    TRIM_SMALL_SHARES = 7
    TRIM_WITHIN_BUDGET = 8


class Settings(Structure):
    """The code's and the plan's parameters, as the kernels read them."""

    _fields_ = (
        ("n", c_int32),
        ("k", c_int32),
        ("systematic", c_int32),
        ("typical", c_float),  # what a frame's typical magnitude is scaled to
        ("tolerated_zeros", c_int32),  # more zeros make a frame be quantised again, with clipping
        ("is_punctured_or_shortened", c_int32),  # every frame then needs clipping
        ("list_size", c_int32),
        ("max_flips", c_int32),
        ("flips_in_order", c_int32),
        ("flips_take_cycles", c_int32),
        ("early_exit", c_int32),
        ("exact", c_int32),
        ("parity_words", c_int32),
        ("masked", c_int32),  # lanes may be dead; otherwise a short list fills them with copies
        ("has_no_rules", c_int32),
        ("stays_full", c_int32),  # no rule removes a path, or lets only some of them split
        ("gate", c_int32),
        ("filter", c_int32),
        ("trim", c_int32),
        ("gate_value", c_float),
        ("filter_value", c_float),
        ("trim_value", c_float),
    )


class TreeSegment(Structure):
    """A subtree that a walker takes in one go. Its first op, decision and column are offsets."""

    _fields_ = (
        ("start", c_int32),
        ("size", c_int32),
        ("clamps", c_int32),  # the sizes of its ancestors that are clamped, added up
        ("op", c_int32),
        ("decision", c_int32),
        ("decisions", c_int32),
        ("column", c_int32),
        ("columns", c_int32),
        ("early_updates", c_int64),  # for each path, up to the first decision
    )


class Decision(Structure):
    """A Rep or Rate-1 node.

    The `_ahead` fields are what a path adds to the counters from here to the end of the segment.
    """

    _fields_ = (
        ("column", c_uint16),  # of the table, for its first step
        ("ordinal", c_uint16),  # of its first unfrozen bit, from 1
        ("updates_ahead", c_uint32),
        ("bits_ahead", c_uint32),
        ("may_split", c_uint8),
        ("timed", c_uint8),  # each of its split steps is a time step
    )


class BitRun(Structure):
    """A run of adjacent payload bits, which one shift moves from u to the payload."""

    _fields_ = (
        ("mask", c_uint32),  # where they land, in both halves
        ("word", c_uint16),
        ("down", c_uint8),
        ("up", c_uint8),
    )
