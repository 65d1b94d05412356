"""Greedy A-optimal choice of calibration positions, exact and without batches.

With P the inverse Fisher matrix of a training signal and h a voxel's row of the basis, measuring that voxel
lowers trace(P) by h'PPh / (r + h'Ph) (equation 14). Both are kept for every voxel. Measuring g, with u = Pg
and d = r + g'u, turns P into P - uu'/d (equation 13), so with a = Hu and b = HPu, two inverse DCTs,

    denominators -= a a / d        numerators -= (2 b - a u'u / d) a / d

The balanced design multiplies that score by the voxel's emphasis and by the square of its distance to the
nearest chosen position. The score alone trusts the training supports, and leaves gaps where another tracer's
signal cannot be recovered.
"""

import numpy as np
import psutil
from scipy.linalg.blas import dsymv, dsyr
from threadpoolctl import threadpool_limits

from recon.calibration.cosines import CosineSubset, CosineTransform
from recon.calibration.training import Training
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress, silent

# Scores this close are a tie, as symmetry makes them, and go to the first voxel whatever the rounding.
TIE = 1e-7
_MOST_DRIFT = 1e-9
# Together, the arrays of a group stay in a core's own cache.
_GROUP_VALUES = 2**14


class _Group:
    """Training signals that are updated together. Only the upper triangle of each inverse is kept true."""

    def __init__(self, training: Training, signals: slice) -> None:
        supports, self._noise = training.supports[signals], training.noise[signals]
        self._transform = CosineTransform(training.shape)
        self._bases = [CosineSubset(training.shape, support) for support in supports]
        self._all_bases = CosineSubset(training.shape, supports)
        if training.variances.ndim == 1:
            priors = (basis.gram(training.variances) for basis in self._bases)
        else:
            priors = (np.diag(variances) for variances in training.variances[signals])
        self._inverses = [np.asfortranarray(prior) for prior in priors]
        self._coefficients = np.zeros((2, len(supports), training.voxels))
        self._places = np.arange(2 * len(supports)).reshape(2, -1, 1) * training.voxels + supports
        self.numerators, self.denominators = np.empty_like(self._coefficients)
        for signal in range(len(supports)):
            self.rescore(signal)

    def rescore(self, signal: int) -> None:
        inverse, basis = np.triu(self._inverses[signal]), self._bases[signal]
        inverse += np.triu(inverse, 1).T
        self.numerators[signal] = basis.diagonal(inverse @ inverse.T)
        self.denominators[signal] = self._noise[signal] + np.maximum(basis.diagonal(inverse), 0)

    def measure(self, voxel: int) -> Array:
        """Update, and give by how much each signal's kept score of that voxel had missed the true one."""
        rows = self._all_bases.row(voxel)
        once, twice = products = np.empty((2, *rows.shape))
        denominators = self._noise.copy()
        for signal, inverse in enumerate(self._inverses):
            once[signal] = gain = dsymv(1.0, inverse, rows[signal])
            twice[signal] = dsymv(2.0, inverse, gain)
            denominators[signal] += gain @ rows[signal]
            self._inverses[signal] = dsyr(-1 / denominators[signal], gain, a=inverse, overwrite_a=True)
        scores = np.square(once).sum(axis=1) / denominators
        drifts = np.abs(self.numerators[:, voxel] / self.denominators[:, voxel] - scores)
        twice -= scores[:, None] * once
        self._coefficients.put(self._places, products / np.sqrt(denominators)[:, None])
        first, second = self._transform.inverse(self._coefficients)
        self.numerators -= np.multiply(first, second, out=second)
        self.denominators -= np.square(first, out=first)
        return np.asarray(drifts)


class _Spacing:
    """The square of each voxel's distance to the nearest chosen one, in voxels."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        offsets = np.ix_(*(np.arange(1.0 - length, length) for length in shape))
        # At least 1, so that a chosen voxel's score of minus infinity stays that.
        self._table = np.maximum(sum(offset**2 for offset in offsets), 1)
        self.squares = np.full(shape, self._table.max())

    def add(self, voxel: int) -> None:
        shape = self.squares.shape
        places = zip(np.unravel_index(voxel, shape), shape, strict=True)
        window = tuple(slice(length - 1 - place, 2 * length - 1 - place) for place, length in places)
        np.minimum(self.squares, self._table[window], out=self.squares)


class Design:
    """Chooses positions one at a time, each the best given those before it."""

    def __init__(self, training: Training, progress: Progress = silent) -> None:
        _check_room(training)
        signals, step = len(training.supports), max(1, _GROUP_VALUES // training.voxels)
        self._groups = []
        for start in range(0, signals, step):
            progress("Preparing the design", start / signals)
            self._groups.append(_Group(training, slice(start, start + step)))
        self._taken = np.zeros(training.voxels)
        self._emphasis, self._spacing = training.emphasis, _Spacing(training.shape)
        self.chosen: list[int] = []

    def scores(self) -> Array:
        """(voxels,): how far each would lower the summed variance. Minus infinity once chosen."""
        scores = self._taken.copy()
        for group in self._groups:
            scores += (group.numerators / group.denominators).sum(axis=0)
        return scores

    def choose(self) -> int:
        """Add the best voxel to `chosen`, and return its flat index."""
        merits = scores = self.scores()
        if self._emphasis is not None:
            merits = scores * self._emphasis * self._spacing.squares.ravel()
        best, top = scores.max(), merits.max()
        voxel = int(np.argmax(merits >= top - TIE * abs(top)))
        self._spacing.add(voxel)
        self.chosen.append(voxel)
        self._taken[voxel] = -np.inf
        # Scores fall by many powers of ten, while the rounding of the early, large ones stays.
        for group in self._groups:
            for signal in np.flatnonzero(group.measure(voxel) > _MOST_DRIFT * abs(best)):
                group.rescore(int(signal))
        return voxel


def optimised_pattern(training: Training, samples: int, progress: Progress = silent) -> Array:
    """Flat voxel indices, the most informative first."""
    # The products are too small to share out.
    with threadpool_limits(1):
        design = Design(training, progress)
        for count in range(samples):
            progress("Choosing positions", count / samples)
            design.choose()
    return np.array(design.chosen)


def _check_room(training: Training) -> None:
    signals, kept = training.supports.shape
    needed = 8 * ((signals + 10) * kept**2 + 4 * signals * training.voxels)
    if needed > (available := psutil.virtual_memory().available):
        raise InputError(
            f"Training on {signals} components of {kept:,} coefficients needs {needed / 2**30:.1f} GB, and "
            f"{available / 2**30:.1f} GB are free. Lower calibration.pattern.support or .components."
        )
