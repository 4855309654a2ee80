"""Whether a decision meets a chance constraint, and the line that says so and why."""

from __future__ import annotations

from decimal import Decimal
from enum import StrEnum

from chanceopt.display import DIGITS, LEAST_SHOWN_TAIL, rounded, rounded_down, rounded_up

_FLOAT_DIGITS = 15  # a decimal with more digits may not survive as a float


class ChanceVerdict(StrEnum):
    """How an interval around a probability compares with the required one."""

    MET = "met"
    MISSED = "missed"
    UNDECIDED = "undecided"  # the required probability lies inside the interval


def chance_line(
    name: str,
    verdict: ChanceVerdict,
    interval: tuple[float, float],
    required: float,
    *,
    at_most: bool,
    grounds: str,
    estimate: float | None = None,
) -> str:
    """Such as `safe: met. P in [0.991, 0.992] (proved), required at least 0.99`.

    `interval` holds the probability of the constraint's event, for the reason given in `grounds`.
    """
    low, high, level = _readable(interval, required, at_most, verdict is ChanceVerdict.MET)
    where = f"= {low}" if low == high else f"in [{low}, {high}]"
    if estimate is not None:
        where = f"about {rounded(estimate)}, {where}"
    side = "at most" if at_most else "at least"
    return f"{name}: {verdict}. P {where} ({grounds}), required {side} {level}"


def _readable(
    interval: tuple[float, float], required: float, at_most: bool, is_met: bool
) -> tuple[str, str, str]:
    """The interval rounded outward, and the level, with enough digits to show their order."""
    level = Decimal(repr(required))  # 0.95 as it was written, not the float just below it
    ends = [level if is_met and end == required else Decimal(end) for end in interval]
    # `rounded` gives up on the distance from 1 where it is tiny, but a level must show it.
    is_extreme = 1 - required < LEAST_SHOWN_TAIL
    fewest = _FLOAT_DIGITS if is_extreme and required < 1 else DIGITS
    for digits in range(fewest, _FLOAT_DIGITS + 1):
        low, high = rounded_down(ends[0], digits), rounded_up(ends[1], digits)
        shown = rounded_up(level, digits) if at_most else rounded_down(level, digits)
        if at_most:
            is_clear = (float(high) <= float(shown)) == (ends[1] <= level)
            is_clear &= (float(low) > float(shown)) == (ends[0] > level)
        else:
            is_clear = (float(low) >= float(shown)) == (ends[0] >= level)
            is_clear &= (float(high) < float(shown)) == (ends[1] < level)
        if is_clear:
            break
    return low, high, shown
