"""X-space for multi-patch scans: the raw images are joined first, and then deconvolved as one."""

import numpy as np
import scipy.sparse as sparse

from recon.core.arrays import Array, Image
from recon.core.frame import Frame
from recon.core.progress import Progress
from recon.core.timing import StageClock
from recon.methods.front_end import FrontEnd
from recon.methods.patches.layout import lay_out, moved
from recon.methods.patches.merging import Merger
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from recon.scanner.patch_periods import one_patch, patch_centers
from recon.xspace.geometry import plan_geometry
from recon.xspace.gridder import Gridder
from recon.xspace.separable import SeparableMap
from recon.xspace.wiener import design_wiener

# Regularisation that keeps a patch's offset unchanged where it overlaps no other.
_INERTIA = 1e-5


class Stitching(Pipeline):
    """The x-space pipeline of a multi-patch scan.

    Each patch has lost its own DC offset with the fundamental, and its ends are not free of tracer. The
    offsets are chosen so that the patches agree best where they overlap.
    """

    def __init__(
        self, scanner: Scanner, settings: ReconSettings, progress: Progress, deconvolves: bool
    ) -> None:
        single, gridding = one_patch(scanner), settings.gridding.replace(restore_baseline=False)
        self._front_end = FrontEnd(scanner, settings.corrections)
        progress("Tracing the path", 0.0)
        geometry = plan_geometry(single, gridding)
        self._gridder = Gridder(single, gridding, geometry, self._front_end.band)
        grids = [moved(geometry.raw, center) for center in patch_centers(scanner)]
        whole, placements = lay_out(scanner, grids, is_padded=False)
        super().__init__(scanner, whole)
        self._merger = Merger(placements)
        # Each patch's weights, at its own pixels and at those of the whole.
        self._own_weights = np.array([placement.sum(axis=0) for placement in placements], np.float32)
        self._weights = sparse.vstack([sparse.csr_array(one.sum(axis=1)[None]) for one in placements], "csr")
        totals = self._weights.sum(axis=0)
        shared = (
            self._weights @ sparse.diags_array(1 / np.maximum(totals, 1e-30)) @ self._weights.T
        ).toarray()
        self._to_levels = np.linalg.inv(np.diag((1 + _INERTIA) * shared.sum(axis=1) + 1e-30) - shared)
        self._covered = (totals > 0).astype(np.float32)
        self._rim = _rim(whole.shape) & (totals > 0) & settings.gridding.restore_baseline
        self._nonnegative, self._wiener = settings.nonnegative, None
        if deconvolves:
            bases, gains = design_wiener(single, whole, geometry, settings.wiener_noise, False).significant()
            self._wiener = SeparableMap(bases), gains, SeparableMap([basis.T for basis in bases])

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        """Grid each patch, match their offsets, blend them, and deconvolve if the method asks for it."""
        spectrum = self._front_end.run(frame, clock)
        periods = range(self.scanner.periods)
        patches = np.stack([self._gridder.run(spectrum[:, n : n + 1], clock).reshape(-1) for n in periods])
        misfits = self._weights @ self._merge(patches) - np.vecdot(self._own_weights, patches)
        image = self._merge(patches + (self._to_levels @ misfits).astype(np.float32)[:, None])
        if self._rim.any():
            image -= np.median(image[self._rim]) * self._covered
        image = image.reshape(self.grid.shape)
        clock.lap("merging")
        if self._wiener:
            to_modes, gains, to_pixels = self._wiener
            image = to_pixels.run(to_modes.run(image) * gains)
            clock.lap("deconvolution")
        return np.maximum(image, 0) if self._nonnegative else image

    def _merge(self, patches: Array) -> Array:
        return np.asarray(self._merger.run(patches.reshape(1, -1))[0])


def _rim(shape: tuple[int, int, int]) -> Array:
    """Return a flat mask of the image's border, which is assumed to be free of tracer."""
    rim = np.ones(shape, bool)
    rim[tuple(slice(1, -1) if count > 2 else slice(None) for count in shape)] = False
    return rim.reshape(-1)
