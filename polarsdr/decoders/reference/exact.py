"""Exact arithmetic on octets, by series, to about nine digits."""

from typing import Any

from polarsdr.decoders.reference import octets as o
from polarsdr.decoders.reference.compiling import compiled

_HALVINGS = 8
_NEGLIGIBLE_FROM = 40.0  # exp(−x) is lost in rounding beside 1
_PRODUCT_BELOW = 1e-4  # where f is half the product of its arguments, and the sum would cancel


@compiled
def _decay(x: Any) -> Any:
    """exp(−x) − 1, for x ≥ 0."""
    one = series = o.splat(1.0)
    small = o.multiply(o.minimum(x, o.splat(_NEGLIGIBLE_FROM)), o.splat(-(0.5**_HALVINGS)))
    for term in range(6, 1, -1):
        series = o.add(one, o.multiply(series, o.multiply(small, o.splat(1 / term))))
    result = o.multiply(small, series)
    for _ in range(_HALVINGS):
        result = o.multiply(result, o.add(result, o.splat(2.0)))
    return result


@compiled
def _log_of_ratio(rise: Any, base: Any) -> Any:
    """ln((base + rise) / base), for a ratio from ½ to 2."""
    z = o.divide(rise, o.add(o.add(base, base), rise))
    square, series = o.multiply(z, z), o.splat(0.0)
    for power in range(21, 0, -2):
        series = o.add(o.splat(2 / power), o.multiply(series, square))
    return o.multiply(series, z)


@compiled
def doubt(llrs: Any) -> Any:
    """ln(1 + exp(−|llr|)): what even the likelier choice costs."""
    one = o.splat(1.0)
    return _log_of_ratio(o.add(one, _decay(o.magnitude(llrs))), one)


@compiled
def f(a: Any, b: Any) -> Any:
    """2 atanh(tanh(a / 2) tanh(b / 2))."""
    zero, one = o.splat(0.0), o.splat(1.0)
    low, high = o.minimum(o.magnitude(a), o.magnitude(b)), o.maximum(o.magnitude(a), o.magnitude(b))
    near = o.add(one, _decay(o.add(high, o.negated(low))))
    size = o.add(low, _log_of_ratio(o.multiply(near, _decay(o.add(low, low))), o.add(one, near)))
    product = o.multiply(o.multiply(low, high), o.splat(0.5))
    size = o.where(o.less(high, o.splat(_PRODUCT_BELOW)), product, size)
    return o.where(o.less(a, zero) ^ o.less(b, zero), o.negated(size), size)
