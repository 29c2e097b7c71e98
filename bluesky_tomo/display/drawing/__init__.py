"""What is drawn in each figure. These modules load Matplotlib, so import them only to draw.

`matrix`, `counts` and `sphere` are single panels. `overview`, `publication` and `experiments` put
whole figures together.
"""

BLUE, ORANGE, GREY = "#3b6ea8", "#c2571a", "0.35"
RESIDUAL = "residual (\N{GREEK SMALL LETTER SIGMA})"


def with_minus(number: str) -> str:
    """A number with the minus sign that Matplotlib's own axes have."""
    return number.replace("-", "\N{MINUS SIGN}")
