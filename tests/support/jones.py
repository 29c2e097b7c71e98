"""Light sent forward through waveplates, written without the package."""

import numpy as np


def retarder(axis, retardance):
    """Fast axis `axis` degrees from the horizontal toward D; the slow component lags."""
    c, s = np.cos(np.radians(axis)), np.sin(np.radians(axis))
    to_plate = np.array([[c, s], [-s, c]])
    return to_plate.T @ np.diag([1, np.exp(-1j * np.radians(retardance))]) @ to_plate


def transmission(ket, hwp, qwp, order="qwp-hwp", port="V", zero="vertical"):
    """The share of a state that reaches the detector, at plate angles that count from `zero`."""
    axes = {"hwp": hwp, "qwp": qwp} if zero == "horizontal" else {"hwp": 90 - hwp, "qwp": 90 - qwp}
    field = np.array(ket, complex)
    for plate in order.split("-"):
        field = retarder(axes[plate], {"hwp": 180, "qwp": 90}[plate]) @ field
    return abs(field["HV".index(port)]) ** 2
