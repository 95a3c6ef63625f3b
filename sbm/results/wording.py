"""How results put numbers into words."""

from __future__ import annotations

import math

from sbm.outputs.tables import cell_text

_MOST_DIGITS = 10


def estimate_texts(value: float, low: float, high: float) -> tuple[str, str]:
    """The estimate and its interval, with the digits that the interval's width allows."""
    if math.isnan(low) and math.isnan(high):
        return cell_text(value), "none"
    if low == high:  # no proof: a comparison, say, may be decided at 95% only
        return cell_text(value), f"{cell_text(low)} to {cell_text(high)}"
    width, digits = high - low, 3
    if math.isfinite(width):
        size = max(abs(low), abs(high)) if math.isnan(value) else abs(value)
        digits = max(3, 2 + math.ceil(math.log10(max(size / width, 1))))
    interval = f"{low:.{digits}g} to {high:.{digits}g}"
    if math.isnan(value):
        return _bound_text(low, high), interval
    if value == low == 0 and _is_telling(high):
        return f"below {high:.3g}", interval
    return f"{value:.{digits}g}", interval


def error_texts(value: float, low: float, high: float) -> tuple[str, str]:
    """A computed value down to the first digit that its error reaches, and that error."""
    if not low < high:
        return cell_text(value), "exact"
    error = max(value - low, high - value)
    if not abs(value) > error:
        return cell_text(value, 1), f"±{error:.1g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1
    shown = value if digits >= _MOST_DIGITS else float(f"{value:.{digits}g}")
    if shown == 1 and high < 1:  # a chance just short of 1 must not look certain
        shown = value
    return cell_text(shown, _MOST_DIGITS), f"±{error:.1g}"


def _bound_text(low: float, high: float) -> str:
    """The one end that tells something, where there is no estimate."""
    if low != 0 and math.isfinite(low) and high in (0, math.inf):
        return f"above {low:.3g}"
    if _is_telling(high) and low in (0, -math.inf):
        return f"below {high:.3g}"
    return "unknown"


def _is_telling(high: float) -> bool:
    """A chance or a condition that reaches up to 1 may well be 1."""
    return high not in (0, 1, math.inf)
