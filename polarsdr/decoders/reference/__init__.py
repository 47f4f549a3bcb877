"""The reference engine: the papers' recursion, one path at a time, in floating or fixed point.

nodes.pxd walks the tree, decision.pxd makes one decision, rows.h has the arithmetic, and
recording.pxd fills traces and test vectors. Only rules go through numba, as C functions that the
walk calls, so a plan without rules never loads it.

Fixed point is the same walk with saturation. Its integers are held in float64, or in a second build
in float32 where every sum is exact in that.
"""
