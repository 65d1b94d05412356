"""Non-negative deconvolution without ringing.

Non-negativity alone does not remove a marker's dark lobes inside a filled vessel, where they stay above zero.
So the image is first solved for with little regularisation, and then blurred by a Gaussian, which has no
lobes, to about the Wiener filter's resolution.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from recon.core.arrays import Array, Image
from recon.xspace.separable import SeparableMap
from recon.xspace.wiener import WienerFilter

# In units of the Wiener filter's noise: the regularisation, and the weakest response that is used.
_REGULARISATION, _WEAKEST = 0.1, 0.1
# The Gaussian's standard deviation, times the wave number at which the response falls to the noise.
_BLUR = 1.3
_ITERATIONS = 8
_OVER_RELAXATION = 1.7


class NonnegativeDeconvolver:
    """Approaches min |Hx - y|^2 + r^2 |x|^2 over x >= 0 by a fixed number of ADMM steps, and blurs x.

    Every frame starts afresh, so nothing of an earlier image lingers, and live and offline images agree.

    Attributes
    ----------
    bases : list of ndarray
        (modes, pixels) along x, y and z: the bases in which `run` takes the raw image.
    """

    def __init__(self, wiener: WienerFilter) -> None:
        strength = np.abs(wiener.response)
        noise = min(wiener.noise, float(strength.max()))
        self.bases, response = wiener.cropped(wiener.response, strength >= _WEAKEST * noise)
        self._to_modes = SeparableMap(self.bases)
        self._to_pixels = SeparableMap([basis.T for basis in self.bases])
        # ADMM's penalty is the noise squared.
        curvature = response**2 + np.float32(_REGULARISATION * wiener.noise) ** 2
        damped = curvature + np.float32(wiener.noise**2)
        self._first_gains, self._gains = response / curvature, response / damped
        self._feedback = curvature / damped
        resolved = [int(indices.max()) + 1 for indices in np.nonzero(strength >= noise)]
        self._blur = SeparableMap(
            [
                gaussian_filter1d(np.eye(pixels), _BLUR * pixels / (np.pi * modes), axis=0)
                for pixels, modes in zip(strength.shape[::-1], resolved[::-1], strict=True)
            ]
        )

    def run(self, modes: Array) -> Image:
        """Return the (z, y, x) amounts for one raw image, which is given in `bases`."""
        pull = modes * self._gains
        # ADMM's image is the positive part of this state, and its scaled dual variable the negative part.
        state = np.maximum(self._to_pixels.run(modes * self._first_gains), 0)
        for _ in range(_ITERATIONS):
            step = self._to_pixels.run(pull - self._feedback * self._to_modes.run(np.abs(state)))
            step -= np.minimum(state, 0)
            step *= _OVER_RELAXATION
            state += step
        return self._blur.run(np.maximum(state, 0))
