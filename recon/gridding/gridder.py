"""From a corrected spectrum to the raw image, or straight to some separable map of it."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.sparse as sparse

from recon.arrays import Array, Image
from recon.cache import Arrays, cached
from recon.gridding.geometry import Geometry
from recon.gridding.path_map import interpolation_response, path_maps
from recon.gridding.separable import SeparableMap, linear_interpolation
from recon.gridding.settings import Gridding
from recon.gridding.sparse_product import SparseProduct
from recon.scanner import Scanner
from recon.spectrum.band import Band
from recon.spectrum.fft import RealTransform
from recon.timing import StageClock

# Samples of the short signal in one cycle of the band's top frequency.
_OVERSAMPLING = 4


class Gridder:
    """The raw image is scaled so that a unit amount, with nothing lost or blurred, would peak at 1.

    `then` holds a matrix (out, raw pixels) for each of x, y and z. It is folded into the fill-in, so a
    method that needs only some pixels, or only slow cosines, never pays for the whole raw image.
    """

    def __init__(
        self, scanner: Scanner, settings: Gridding, geometry: Geometry, band: Band, then: Sequence[Array] = ()
    ) -> None:
        self._span = band.span
        self._channels = [channel for channel, _ in geometry.channels]
        length = 2 * scipy.fft.next_fast_len(_OVERSAMPLING * band.last // 2 + 1, True)
        self._inverse = RealTransform(len(self._channels), length, inverse=True)
        scale = 3 * scanner.particles.field_scale_t / scanner.receiver.sensitivity_v_s
        scale /= scanner.samples * len(self._channels)
        self._gains = (scale / interpolation_response(band.bins, length)).astype(np.complex64)
        self._maps = [SparseProduct(matrix) for matrix in _cached_maps(scanner, settings, geometry, length)]
        self._working = np.empty(geometry.working.shape, np.float32)
        self._fill_ins = [
            SeparableMap(_fill_in(geometry, axis if settings.restore_baseline else None, then))
            for _, axis in geometry.channels
        ]

    def run(self, spectrum: Array, clock: StageClock) -> Image:
        """From (channels, periods, band) to a new array."""
        self._inverse.spectrum[...] = 0
        for row, channel in zip(self._inverse.spectrum, self._channels, strict=True):
            periods = spectrum[channel]
            np.multiply(
                periods[0] if len(periods) == 1 else periods.sum(axis=0), self._gains, out=row[self._span]
            )
        self._inverse.run()
        clock.lap("inverse fft")
        image = self._grid_channel(0)
        for index in range(1, len(self._maps)):
            image += self._grid_channel(index)
        clock.lap("gridding")
        return image

    def _grid_channel(self, index: int) -> Image:
        self._maps[index].run(self._inverse.signal[index], self._working.reshape(-1))
        return self._fill_ins[index].run(self._working)


def _fill_in(geometry: Geometry, swept_axis: int | None, then: Sequence[Array]) -> list[Array]:
    matrices = []
    for axis in range(3):
        matrix = linear_interpolation(geometry.working.coordinates(axis), geometry.raw.coordinates(axis))
        if axis == swept_axis:
            matrix = matrix @ _without_baseline(geometry.working.size[axis])
        matrices.append(then[axis] @ matrix if then else matrix)
    return matrices


def baseline_ends(count: int) -> int:
    """How many pixels at each end of a sweep are taken to be free of tracer."""
    return max(1, round(count / 25))


def _without_baseline(count: int) -> Array:
    """Subtracts the straight line through both ends.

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
