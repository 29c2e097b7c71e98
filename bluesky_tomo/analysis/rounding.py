"""Numbers rounded to their errors."""

import math

_DECIMALS_WITHOUT_ERROR = 4


def decimals_for(std: float | None, syst: float | None = None) -> int:
    """The decimals that show two digits of an error, but no more than four of a larger `syst`."""
    if syst and std and syst > std:
        return min(decimals_for(std), decimals_for(syst) + 2)
    std = std or syst
    if std is None or not 0 < std < math.inf:
        return _DECIMALS_WITHOUT_ERROR
    # Round first: 0.0996 shows as 0.10, not 0.100.
    return max(0, 1 - math.floor(math.log10(float(f"{std:.1e}"))))


def fixed(value: float | None, decimals: int) -> str:
    """A number with so many decimals, never "-0.00"; "n/a" for None."""
    return "n/a" if value is None else f"{value:z.{decimals}f}"


def with_error(value: float | None, std: float | None, syst: float | None = None) -> str:
    """Such as "0.9209 ± 0.0052", then ± the systematic error if there is one."""
    if value is None or not (std is not None or syst):
        return fixed(value, _DECIMALS_WITHOUT_ERROR)
    numbers = (value, std) if syst is None else (value, std, syst)
    return " ± ".join(fixed(each, decimals_for(std, syst)) for each in numbers)
