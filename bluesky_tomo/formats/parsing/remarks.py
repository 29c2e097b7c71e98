"""What names and free text say about a measurement."""

import re

from bluesky_tomo.formats.parsing.numerals import SECONDS

_TIME = re.compile(
    r"(?<![\d.])(\d{1,9}+(?:\.\d{1,9}+)?+)[ _]?(ms|s|sec|min)"
    r"(?:(?<=sec)(?:onds?|s)|(?<=min)(?:utes?|s))?(?![A-Za-z])"
)
# As a formula, as the amplitudes [1, 1j], or as the value of a setting.
_OTHER_R = re.compile(
    r"\bR\b[^=HV\n]{0,9}(?:=|:|means|is)"
    r"(?:[^HV\n]{0,20}H\W{0,3}\+ ?1?[ij]\W{0,3}V|"
    r"[^\[\n]{0,40}\[\[?1\.?0?\]?[,; ]+\[?\+?1\.?0?[ij]\])|"
    r"handedness\W{1,5}H ?\+ ?iV"
)


def seconds_in(name: str) -> float | None:
    """The one time in a name such as HV_10s.txt; None if it has none, or several."""
    found = _TIME.findall(name)
    return float(found[0][0]) * SECONDS[found[0][1]] if len(found) == 1 else None


def defines_other_r(text: str) -> bool:
    """Whether a remark or a script says that R is H + iV."""
    return bool(_OTHER_R.search(text))
