"""Marks for tests that the oldest allowed libraries cannot pass."""

import numpy as np
import pytest

to_the_last_bit = pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "2.0.0",
    reason="with NumPy 1.26 the same fit can differ in its last bits from one call to the next",
)
