"""How explanations of a misfit are compared."""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.diagnosis.goodness import Goodness


@dataclass(frozen=True)
class Explanation:
    """One thing that may be wrong.

    Attributes
    ----------
    cause
        A stable name for programs, which `Fit.cause` lists.
    deviance
        What is left once it is allowed for.
    price
        How unlikely it was beforehand to be needed just so: minus a log probability. Without it,
        the explanation with the most freedom would always win.
    finding, remedy
        For the user: a phrase, and a sentence.
    """

    cause: str
    deviance: float
    price: float
    finding: str = ""
    remedy: str = ""

    def evidence(self, goodness: Goodness) -> float:
        """Its log probability, up to a constant. Any misfit that it leaves counts as more noise."""
        scale = goodness.variance / (2 * goodness.expected)
        freedom, left = max(goodness.expected / scale, 1), self.deviance / scale
        return -(freedom * np.log(max(left / freedom, 1)) + min(left, freedom)) / 2 - self.price
