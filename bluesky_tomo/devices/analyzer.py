"""Two waveplates before a polarizer, which analyze, or behind one, which prepare."""

from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike
from ophyd import Component, Device, Signal
from ophyd.status import StatusBase

from bluesky_tomo.devices.task import both
from bluesky_tomo.devices.waveplate import Waveplate
from bluesky_tomo.documents.layout import AnalyzerLayout
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.states import polarization


class Analyzer(Device):
    """A Movable whose position is a polarization: `mv(analyzer, "D")`, or (H, V) amplitudes.

    Parameters
    ----------
    hwp, qwp
        Its half-wave and quarter-wave plate.
    order, port, zero
        As in `optics.Geometry`.
    """

    is_preparer = False
    order = Component(Signal, value="", kind="config")
    port = Component(Signal, value="", kind="config")
    zero = Component(Signal, value="", kind="config")
    calibration = Component(Signal, value="", kind="config")

    def __init__(
        self,
        hwp: Waveplate,
        qwp: Waveplate,
        *,
        name: str,
        order: Literal["qwp-hwp", "hwp-qwp"] = "qwp-hwp",
        port: Literal["V", "H"] = "V",
        zero: Literal["vertical", "horizontal"] = "vertical",
        **kwargs: Any,
    ) -> None:
        super().__init__(name=name, **kwargs)
        self.hwp, self.qwp = hwp, qwp
        self.geometry = self._as_met(Geometry(order, port, zero, hwp.plate, qwp.plate))

    @property
    def geometry(self) -> Geometry:
        """Its optics, with the plates' present calibration. Assign one to recalibrate."""
        plates, fitted = (self.hwp.plate, self.qwp.plate), self._assigned
        # A calibration's uid and errors no longer apply once a plate has been changed by hand.
        origin = (
            (fitted.covariance, fitted.calibration)
            if plates == (fitted.hwp, fitted.qwp)
            else (None, None)
        )
        stated = Geometry(self.order.get(), self.port.get(), self.zero.get(), *plates, *origin)
        return self._as_met(stated)

    @geometry.setter
    def geometry(self, geometry: Geometry) -> None:
        self._assigned = geometry
        self.hwp.plate, self.qwp.plate = geometry.hwp, geometry.qwp
        for key in ("order", "port", "zero"):
            getattr(self, key).put(getattr(self._as_met(geometry), key))
        self.calibration.put(geometry.calibration or "")

    @property
    def layout(self) -> AnalyzerLayout:
        """What a run records about it."""
        return AnalyzerLayout(self.name, self.geometry, self.hwp.name, self.qwp.name)

    @property
    def tolerances(self) -> tuple[float, float]:
        """How far (hwp, qwp) may be from their targets, in degrees."""
        return self.hwp.tolerance.get(), self.qwp.tolerance.get()

    @property
    def state(self) -> Complex:
        """The ket (H, V) that it passes now, from the plates' readbacks."""
        return self.geometry.projection(self.hwp.position, self.qwp.position)

    def set(self, state: str | ArrayLike) -> StatusBase:
        """Turn both plates so that a state is passed."""
        hwp, qwp = self.geometry.angles(state)
        self.hwp.check_value(hwp)
        self.qwp.check_value(qwp)
        return both(self.hwp.set(hwp), self.qwp.set(qwp))

    def trigger(self) -> StatusBase:
        """Fetch fresh readbacks."""
        return both(self.hwp.trigger(), self.qwp.trigger())

    def stop(self, *, success: bool = False) -> None:
        """Stop both plates."""
        try:
            self.hwp.stop(success=success)
        finally:
            self.qwp.stop(success=success)

    def read(self) -> dict[str, Any]:
        """Both plates' readings."""
        return self._with_plates("read")

    def describe(self) -> dict[str, Any]:
        """The data keys of `read`."""
        return self._with_plates("describe")

    def read_configuration(self) -> dict[str, Any]:
        """The geometry, and both plates' calibration."""
        return self._with_plates("read_configuration")

    def describe_configuration(self) -> dict[str, Any]:
        """The data keys of `read_configuration`."""
        return self._with_plates("describe_configuration")

    def _with_plates(self, method: str) -> dict[str, Any]:
        own, hwp, qwp = (getattr(each, method)() for each in (super(), self.hwp, self.qwp))
        return {**own, **hwp, **qwp}

    def _as_met(self, geometry: Geometry) -> Geometry:
        """Between the `order` of a `Geometry` and that in which light meets the plates."""
        return backward(geometry) if self.is_preparer else geometry


class Preparer(Analyzer):
    """A polarizer and then two waveplates. `mv(preparer, "R")` sends that state.

    It is an analyzer that light passes backward. So its `geometry` has the plates in the order
    from the sample, and that one's `projection` is the complex conjugate of what is sent.

    Parameters
    ----------
    hwp, qwp
        Its half-wave and quarter-wave plate.
    order
        The order in which light meets the plates.
    port, zero
        What the polarizer passes, and the axis from which plate angles count.
    """

    is_preparer = True

    def __init__(
        self,
        hwp: Waveplate,
        qwp: Waveplate,
        *,
        name: str,
        order: Literal["qwp-hwp", "hwp-qwp"] = "hwp-qwp",
        **kwargs: Any,
    ) -> None:
        super().__init__(hwp, qwp, name=name, order=order, **kwargs)

    @property
    def state(self) -> Complex:
        """The ket (H, V) that it sends now, from the plates' readbacks."""
        return super().state.conj()

    def set(self, state: str | ArrayLike) -> StatusBase:
        """Turn both plates so that a state is sent."""
        return super().set(polarization(state).conj())


def backward(geometry: Geometry) -> Geometry:
    """The same optics with the plates in the other order."""
    return replace(geometry, order="hwp-qwp" if geometry.order == "qwp-hwp" else "qwp-hwp")
