"""Grid a corrected spectrum to the raw image, optionally followed by a separable linear map."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sparse

from recon.core.arrays import Array, Image
from recon.core.cache import Arrays, cached
from recon.core.timing import StageClock
from recon.scanner import Scanner
from recon.spectrum.band import Band
from recon.spectrum.synthesis import Synthesis, short_length
from recon.xspace.geometry import Geometry
from recon.xspace.path_map import interpolation_response, path_maps
from recon.xspace.separable import SeparableMap, linear_interpolation
from recon.xspace.settings import Gridding
from recon.xspace.sparse_product import SparseProduct


class Gridder:
    """X-space gridding of one frame.

    The raw image is scaled so that a unit amount, with nothing lost or blurred, would peak at 1.

    `then` holds a matrix (out, raw pixels) for each of x, y and z. It is folded into the fill-in, so a
    method that needs only some pixels, or only slow cosines, never pays for the whole raw image.
    """

    def __init__(
        self, scanner: Scanner, settings: Gridding, geometry: Geometry, band: Band, then: Sequence[Array] = ()
    ) -> None:
        self._channels = [channel for channel, _ in geometry.channels]
        length = short_length(band)
        scale = 3 * scanner.particles.field_scale_t / scanner.receiver.sensitivity_v_s
        scale /= scanner.samples * len(self._channels)
        self._synthesis = Synthesis(
            band, scale / interpolation_response(scanner, geometry.working, band.bins, length)
        )
        self._maps = [SparseProduct(matrix) for matrix in _cached_maps(scanner, settings, geometry, length)]
        self._working = np.empty(geometry.working.shape, np.float32)
        self._fill_ins = [
            SeparableMap(_fill_in(geometry, axis if settings.restore_baseline else None, then))
            for _, axis in geometry.channels
        ]

    def run(self, spectrum: Array, clock: StageClock) -> Image:
        """Grid a spectrum (channels, periods, band) to a new image (z, y, x). Frames may be a first axis."""
        images, working = [], self._working
        if spectrum.ndim == 4:
            working = np.empty((len(spectrum), *working.shape), np.float32)
        for channel, path_map, fill_in in zip(self._channels, self._maps, self._fill_ins, strict=True):
            periods = spectrum[..., channel, :, :]
            signal = self._synthesis.run(
                periods[..., 0, :] if periods.shape[-2] == 1 else periods.sum(axis=-2)
            )
            clock.lap("inverse fft")
            path_map.run(signal, working)
            images.append(fill_in.run(working))
            clock.lap("gridding")
        return reduce(np.add, images)


def _fill_in(geometry: Geometry, swept_axis: int | None, then: Sequence[Array]) -> list[Array]:
    matrices = []
    for axis in range(3):
        matrix = linear_interpolation(geometry.working.coordinates(axis), geometry.raw.coordinates(axis))
        if axis == swept_axis:
            matrix = matrix @ _without_baseline(geometry.working.size[axis])
        matrices.append(then[axis] @ matrix if then else matrix)
    return matrices


def baseline_ends(count: int) -> int:
    """Count the pixels at each end of a sweep that are assumed to be free of tracer."""
    return max(1, round(count / 25))


def _without_baseline(count: int) -> Array:
    """Build the matrix that subtracts the straight line through both ends of a sweep.

    Along a sweep, the fundamental holds the image's offset and the second harmonic its slope.
    """
    ends = baseline_ends(count)
    ramp = (np.arange(count) - (ends - 1) / 2) / (count - ends)
    matrix = np.eye(count)
    matrix[:, :ends] -= (1 - ramp)[:, None] / ends
    matrix[:, -ends:] -= ramp[:, None] / ends
    return matrix


def _cached_maps(
    scanner: Scanner, settings: Gridding, geometry: Geometry, length: int
) -> list[sparse.csr_array]:
    def build() -> Arrays:
        stacked = sparse.vstack(path_maps(scanner, geometry, length, settings.velocity_compensation), "csr")
        return {
            "weights": stacked.data.astype(np.float32),
            "columns": stacked.indices,
            "starts": stacked.indptr,
        }

    stored = cached("path", [*scanner.cache_key, geometry, length, settings.velocity_compensation], build)
    pixels = geometry.working.voxels
    stacked = sparse.csr_array(
        (stored["weights"], stored["columns"], stored["starts"]),
        shape=(pixels * len(geometry.channels), length),
    )
    return [stacked[start : start + pixels] for start in range(0, stacked.shape[0], pixels)]
