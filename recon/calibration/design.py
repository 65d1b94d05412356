"""Greedy A-optimal choice of calibration positions, exact and without batches.

With P the inverse Fisher matrix of a training signal and h a voxel's row of the basis, measuring that voxel
lowers trace(P) by h'PPh / (r + h'Ph) (equation 14). Both are kept for every voxel. Measuring g, with u = Pg
and d = r + g'u, turns P into P - uu'/d (equation 13), so with a = Hu and b = HPu, two inverse DCTs,

    denominators -= a a / d        numerators -= (2 b - a u'u / d) a / d
"""

import numpy as np
import psutil
from scipy.linalg.blas import dsymv, dsyr
from threadpoolctl import threadpool_limits

from recon.arrays import Array
from recon.calibration.cosines import CosineSubset, CosineTransform
from recon.calibration.training import Training
from recon.errors import InputError
from recon.progress import Progress, silent

# Scores this close are a tie, as symmetry makes them, and go to the first voxel whatever the rounding.
TIE = 1e-7
_MOST_DRIFT = 1e-9


class _Signal:
    """Only the upper triangle of `_inverse` is kept up to date."""

    def __init__(self, training: Training, index: int) -> None:
        self.support, self._noise = training.supports[index], float(training.noise[index])
        self._basis = CosineSubset(training.shape, self.support)
        self._inverse = np.asfortranarray(self._basis.gram(training.variances))
        self._coefficients = np.zeros((2, len(training.variances)))
        self.rescore()

    def rescore(self) -> None:
        inverse = np.triu(self._inverse) + np.triu(self._inverse, 1).T
        self.numerators = self._basis.diagonal(inverse @ inverse.T)
        self.denominators = self._noise + np.maximum(self._basis.diagonal(inverse), 0)

    def measure(self, voxel: int, transform: CosineTransform) -> float:
        """Update, and give by how much the voxel's kept score had missed its true one."""
        row = self._basis.row(voxel)
        once = dsymv(1.0, self._inverse, row)
        numerator, denominator = once @ once, self._noise + row @ once
        drift = abs(self.numerators[voxel] / self.denominators[voxel] - numerator / denominator)
        twice = dsymv(2.0, self._inverse, once) - numerator / denominator * once
        self._inverse = dsyr(-1 / denominator, once, a=self._inverse, overwrite_a=True)
        self._coefficients[:, self.support] = np.stack([once, twice]) / np.sqrt(denominator)
        first, second = transform.inverse(self._coefficients)
        self.numerators -= np.multiply(first, second, out=second)
        self.denominators -= np.square(first, out=first)
        return float(drift)


class Design:
    """Chooses one voxel a call."""

    def __init__(self, training: Training, progress: Progress = silent) -> None:
        _check_room(training)
        self._transform = CosineTransform(training.shape)
        self._signals = []
        for index in range(len(training.supports)):
            progress("Preparing the design", index / len(training.supports))
            self._signals.append(_Signal(training, index))
        self.chosen: list[int] = []
        self.rescorings = 0
        """How often the kept scores had drifted, and were worked out afresh."""

    def scores(self) -> Array:
        """(voxels,): how far each would lower the summed variance. Minus infinity once chosen."""
        scores = np.zeros(len(self._signals[0].numerators))
        for signal in self._signals:
            scores += signal.numerators / signal.denominators
        scores[self.chosen] = -np.inf
        return scores

    def choose(self) -> int:
        scores = self.scores()
        best = scores.max()
        voxel = int(np.argmax(scores >= best - TIE * abs(best)))
        self.chosen.append(voxel)
        # Scores fall by many powers of ten, while the rounding of the early, large ones stays.
        for signal in self._signals:
            if signal.measure(voxel, self._transform) > _MOST_DRIFT * abs(best):
                signal.rescore()
                self.rescorings += 1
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
    needed = 8 * ((signals + 10) * kept**2 + 4 * signals * len(training.variances))
    if needed > (available := psutil.virtual_memory().available):
        raise InputError(
            f"Training on {signals} components of {kept:,} coefficients needs {needed / 2**30:.1f} GB, and "
            f"{available / 2**30:.1f} GB are free. Lower calibration.pattern.support or .components."
        )
