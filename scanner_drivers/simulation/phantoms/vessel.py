"""The demo: a branching vessel with a stenosis, a bolus that passes through it, and a catheter's tip."""

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.simulation.phantoms.phantom import Cloud, Phantom, Region
from scanner_drivers.simulation.settings import SimulatorSettings

_SEGMENTS = 14
_END = 0.45
_STENOSIS_AT = -0.13
_BRANCH_AT = 0.08
_BOLUS_PERIOD_S = 5.0
_CATHETER_PERIOD_S = 12.0


def _centre_line(x: Array) -> Array:
    """Return the vessel's centre line y(x). Here and below, lengths are in units of the field of view."""
    return 0.13 * np.sin(6.0 * x + 0.6) + 0.12 * x


class Vessel(Phantom):
    """A vessel in segments along x, whose levels follow a bolus."""

    def __init__(self, region: Region, settings: SimulatorSettings) -> None:
        self._region = region
        points, amount = region.lattice()
        x, y, _ = ((points - region.center_m) / [extent or 1.0 for extent in region.extent_m]).T
        radius = 0.075 * (1 - 0.68 * np.exp(-(((x - _STENOSIS_AT) / 0.05) ** 2)))
        past = np.maximum(x - _BRANCH_AT, 0)
        branch_line = _centre_line(np.array(_BRANCH_AT)) - 0.46 * np.tanh(5.0 * past)
        branch_radius = 0.035 * np.hypot(1, 1.1 / np.cosh(5.0 * past) ** 2)
        depth = np.maximum(
            radius - np.abs(y - _centre_line(x)),
            np.where(past > 0, branch_radius - np.abs(y - branch_line), -1),
        )
        # Soft walls, so that the lattice's steps do not show.
        filling = np.clip(depth / 0.015 + 0.5, 0, 1) * (np.abs(x) < _END)
        # Thinner vessels hold stronger tracer, so that they stand out as well against the catheter.
        filling *= np.clip(20 * region.resolution_m / (region.extent_m[1] or np.inf), 1, 3) ** 1.5
        self._stations = np.linspace(-_END, _END, _SEGMENTS)
        shares = np.maximum(1 - np.abs(x - self._stations[:, None]) / np.diff(self._stations)[0], 0) * filling
        super().__init__([Cloud(points[share > 0], amount * share[share > 0]) for share in shares])

    def levels(self, time_s: float) -> Array:
        """Return each segment's concentration as the bolus passes."""
        front = (time_s / _BOLUS_PERIOD_S + 0.2) % 1 * 1.8 - 0.9
        levels: Array = 0.6 + 0.6 * np.exp(-(((self._stations - front) / 0.16) ** 2))
        return levels

    def moving(self, time_s: float) -> Cloud:
        """Return the catheter's tip at this time."""
        x = np.array(-0.38 * np.cos(2 * np.pi * time_s / _CATHETER_PERIOD_S))
        return Cloud(self._region.place(np.array([[x, _centre_line(x), 0.0]])), np.array([0.11]))
