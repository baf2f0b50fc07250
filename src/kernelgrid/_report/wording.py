"""Numbers and lists as a reader would write them."""

import math

_MOST_DIGITS = 15
"""Double precision holds no more."""


def significant(value: float, digits: int) -> str:
    """A value to some digits, as 1200 and not as 1.2e+03."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def rounded(value: float, resolution: float, least: int = 1) -> str:
    """A value down to the leading digit of a `resolution`, and with at `least` so many digits."""
    if not (value and math.isfinite(value) and 0 < resolution < math.inf):
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(resolution)) + 1
    return significant(value, min(max(digits, least), _MOST_DIGITS))


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def listed(names: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
