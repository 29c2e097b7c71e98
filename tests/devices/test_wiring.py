import pytest

from bluesky_tomo import MeasurementError
from bluesky_tomo.devices.wiring import Wiring


def test_more_coincidences_than_singles_are_refused():
    with pytest.raises(
        MeasurementError, match="7 coincidences on channel 4 but only 5 singles on channel 6"
    ):
        Wiring([1, 2, 3, 4], [5, 6, 7, 8]).tally(
            {1: 9, 2: 9, 3: 0, 4: 7, 5: 20, 6: 5, 7: 20, 8: 20}, 1, 2
        )
