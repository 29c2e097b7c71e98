"""Numbers rounded to their errors."""

import math

_DECIMALS_WITHOUT_ERROR = 4


def decimals_for(std: float | None) -> int:
    """The decimals that show two significant digits of an error."""
    if std is None or not 0 < std < math.inf:
        return _DECIMALS_WITHOUT_ERROR
    # Round first: 0.0996 shows as 0.10, not 0.100.
    return max(0, 1 - math.floor(math.log10(float(f"{std:.1e}"))))


def fixed(value: float | None, decimals: int) -> str:
    """A number with so many decimals, never "-0.00"; "n/a" for None."""
    return "n/a" if value is None else f"{value:z.{decimals}f}"


def with_error(value: float | None, std: float | None, sign: str = "±") -> str:
    """Such as "0.9209 ± 0.0052", or the value alone if it has no error."""
    decimals = decimals_for(std)
    if value is None or std is None:
        return fixed(value, decimals)
    return f"{fixed(value, decimals)} {sign} {fixed(std, decimals)}"
