"""What the lane kernel and the compiler of its programs must agree on. The build reads it too."""

from ctypes import Structure, c_uint8, c_uint16, c_uint32
from enum import IntEnum

LIST_SIZES = (1, 2, 4, 8, 16, 32)
# With AVX-512, these take two registers of frames at once. Shorter lists gain under 5% by that.
PAIRED_LIST_SIZES = (4, 8, 16, 32)
# With AVX-512, a few frames of these take the AVX2 build. That shuffles longer lists slowly.
HALF_WIDTH_LIST_SIZES = (1, 2, 4, 8)

LLR_CLIP = 255
CLAMPED = 2047
LARGEST_REP = 16
CHECKS_AT_ONCE = 8


class Op(IntEnum):
    BRANCH = 0
    FROZEN_LEFT = 1
    RATE0 = 2
    REP = 3
    RATE1 = 4
    CLAMP = 5  # before a node whose sums could overflow


class Piece(Structure):
    """Adjacent bits that move together."""

    _fields_ = (
        ("mask", c_uint32),  # where they land, in both halves
        ("word", c_uint16),
        ("down", c_uint8),
        ("up", c_uint8),
    )
