"""Wiener deconvolution in cosine and sine bases, which avoid the wrap-around of an FFT."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from recon.core.arrays import Array
from recon.core.grid import Grid
from recon.scanner import Scanner
from recon.scanner.particle_models.base import Sweep
from recon.scanner.particle_models.coverage import check_covered
from recon.scanner.trajectory import point_trajectory
from recon.xspace.geometry import Geometry

# Modes whose gain is below this fraction of the greatest are left out, and with them most of the work.
_NEGLIGIBLE = 0.02
# The radius of the point spread function's core, in units of the Langevin argument, and the factor by which
# the core's sum scales the noise.
_CORE_RADIUS = 10.0
_CORE_FACTOR = 5.0


@dataclass(frozen=True)
class WienerFilter:
    """A Wiener filter, as one gain for each cosine or sine mode of the image."""

    response: Array
    """(z, y, x): H, the point spread function's spectrum."""
    noise: float
    """In the unit of H."""
    sine_axis: int | None
    """The axis that uses a sine basis, because the raw image is zero at both its ends."""

    @property
    def gains(self) -> Array:
        """(z, y, x): for each mode, H / (H^2 + noise^2)."""
        gains: Array = self.response / (self.response**2 + self.noise**2)
        return gains

    def significant(self) -> tuple[list[Array], Array]:
        """Return the orthonormal bases (modes, pixels) along x, y and z, and their gains.

        Modes with a negligible gain are left out.
        """
        gains = self.gains
        return self.cropped(gains, np.abs(gains) >= _NEGLIGIBLE * np.abs(gains).max())

    def cropped(self, values: Array, matters: Array) -> tuple[list[Array], Array]:
        """Return the bases that reach up to the last mode that matters, and those modes' values."""
        counts = [int(indices.max()) + 1 for indices in np.nonzero(matters)][::-1]
        bases = []
        for axis, count in enumerate(counts):
            inverse = scipy.fft.idst if axis == self.sine_axis else scipy.fft.idct
            bases.append(inverse(np.eye(count, values.shape[2 - axis]), norm="ortho"))
        return bases, values[: counts[2], : counts[1], : counts[0]].astype(np.float32)


def point_spread(scanner: Scanner, coil_axes: list[int], offsets_m: list[Array]) -> Array:
    """Evaluate the point spread function (z, y, x) at offsets along x, y and z.

    It is the mean over the coils c of the magnetisation's Jacobian J[c, c], scaled so that Langevin
    particles give 1 at the centre.
    """
    trajectory, particles = point_trajectory(scanner.trajectory, "Deconvolution"), scanner.particles
    check_covered(particles, trajectory)
    along_zyx = [offsets_m[axis] * trajectory.gradient[axis] for axis in (2, 1, 0)]
    field_t = np.meshgrid(*along_zyx, indexing="ij", sparse=True)[::-1]
    reach_t = np.abs(np.multiply(trajectory.gradient, trajectory.extent_m)).max() / 2
    sweep = Sweep(float(reach_t), max(trajectory.drive_frequencies_hz, default=1 / scanner.duration_s))
    slopes = sum(
        coil_axes.count(axis) * particles.behaviour.slope(field_t, axis, sweep) for axis in set(coil_axes)
    )
    return np.asarray(3 * particles.field_scale_t * slopes / len(coil_axes))


def _core_sum(scanner: Scanner, spread: Array, offsets_m: list[Array]) -> float:
    """Sum the core of the point spread function.

    The sum of its tails diverges, so a noise relative to the whole would depend on the field of view.
    """
    gradient = point_trajectory(scanner.trajectory, "Deconvolution").gradient
    z, y, x = np.meshgrid(
        *(offsets_m[axis] * gradient[axis] for axis in (2, 1, 0)), indexing="ij", sparse=True
    )
    inside = x**2 + y**2 + z**2 <= (_CORE_RADIUS * scanner.particles.field_scale_t) ** 2
    # Only offsets from 0 up are held; the others mirror them.
    return float((spread * inside * (1 + (x != 0)) * (1 + (y != 0)) * (1 + (z != 0))).sum())


def design_wiener(
    scanner: Scanner, grid: Grid, geometry: Geometry, noise: float, zero_ends: bool
) -> WienerFilter:
    """Design the Wiener filter for a raw image on `grid`.

    `noise` is relative to the sum of the point spread function's core. `zero_ends` says that the baseline has
    been restored, so that the image is zero at both ends of a sweep.
    """
    coil_axes = [axis for _, axis in geometry.channels]
    if scanner.trajectory.steps > 1:
        # A coil across the bore turns with the slice; on average it looks along y and z alike.
        coil_axes = [turned for axis in coil_axes for turned in ((1, 2) if axis == 1 else (axis, axis))]
    sine_axis = coil_axes[0] if zero_ends and len(set(coil_axes)) == 1 else None
    offsets = [
        np.arange(count + (count > 1)) * pitch for count, pitch in zip(grid.size, grid.pitch_m, strict=True)
    ]
    spectrum = point_spread(scanner, coil_axes, offsets)
    floor = noise * _CORE_FACTOR * _core_sum(scanner, spectrum, offsets)
    for axis, count in enumerate(grid.size):
        if count > 1:
            modes = np.arange(count) + (axis == sine_axis)
            tent = np.sinc(modes * geometry.reach_m[axis] / (2 * grid.extent_m[axis])) ** 2
            along_last = scipy.fft.dct(np.moveaxis(spectrum, 2 - axis, -1), type=1)[..., modes] * tent
            spectrum = np.moveaxis(along_last, -1, 2 - axis)
    return WienerFilter(spectrum, floor, sine_axis)
