"""Whitening, and sensitivities estimated from the centre of k-space."""

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.files import open_scan
from recon.files.mri.sampling import k_space_of
from recon.matrix.inversion.settings import Inversion
from recon.methods.mri.espirit import espirit
from recon.methods.mri.imager import Direct, Imager
from recon.methods.mri.voxel_maps import VoxelMaps, resample
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from recon.scanner.k_space.samples import CALIBRATION_ONLY, Samples, as_coils

_LAMBDA = 0.01
_LEAST_CYCLES = 3


def whitening(covariance: Array) -> Array:
    """Return the matrix that decorrelates the coils' noise and equalises it at its mean level."""
    variances, modes = np.linalg.eigh(covariance)
    # A dead coil has no noise, and no signal either.
    is_alive = variances > 1e-6 * variances[-1]
    gains = np.sqrt(variances[is_alive].mean() / variances[is_alive])
    return np.asarray((modes[:, is_alive] * gains) @ modes[:, is_alive].conj().T, np.complex64)


def read_reference(scanner: Scanner, settings: ReconSettings, image: int) -> Array:
    """Read all samples of one image, or one stack of slices, of the reference scan, as (coils, samples)."""
    trajectory = k_space_of(scanner)
    path, steps = settings.mri.reference_scan or trajectory.scan, trajectory.steps
    if path is None:
        raise InputError(
            "Estimating coil sensitivities needs a stored scan. Record one, and name it in "
            "recon.mri.reference_scan."
        )
    parts: dict[int, Array] = {}
    with open_scan(path, settings.files, scanner) as scan:
        if scan.scanner.frame_shape == scanner.frame_shape:
            for index in np.flatnonzero(~scan.is_background)[image * steps :][: 4 * steps]:
                frame = scan.frame(int(index))
                parts.setdefault(frame.number % steps, as_coils(frame.samples, scan.scanner.receiver.gains))
                if len(parts) == steps:
                    return np.concatenate([parts[step] for step in range(steps)], axis=1)
    raise InputError(
        f"{path} holds no whole image of this scanner and trajectory. Change recon.mri.reference_scan."
    )


def estimate_sensitivities(
    samples: Samples, data: Array, field: Grid, grid: Grid, cycles: float, progress: Progress
) -> Array:
    """Estimate sensitivities (coils, z, y, x) from low-resolution images, with a root sum of squares of 1."""
    has_own = (samples.echoes == CALIBRATION_ONLY).any()
    chosen = np.flatnonzero(samples.echoes == (CALIBRATION_ONLY if has_own else 0))
    places = samples.wavenumbers[chosen] * field.extent_m
    reach = np.array([_full_reach(places[:, axis], cycles) for axis in range(3)])
    if reach.min() < _LEAST_CYCLES:
        raise InputError(
            "The centre of k-space is not fully sampled, so coil sensitivities cannot be estimated. "
            "Give them with --coils FILE."
        )
    is_inside = (np.abs(places) < reach).all(axis=1)
    x, y, z = np.minimum(field.size, np.ceil(2.5 * reach).astype(int)).tolist()
    coarse, settings = Grid((x, y, z), field.extent_m), Inversion()
    whole = VoxelMaps(np.ones(coarse.shape, bool))
    imager = Imager(samples[chosen[is_inside]], coarse, whole, (), True, settings)
    imager.prepare(Direct(settings, True), _LAMBDA, lambda _, done: progress("Estimating the coils", done))
    images = imager.run(data[:, chosen[is_inside]])[0]
    if not images.any():
        raise InputError(
            "The reference scan holds no signal to estimate coils from. Use --coils FILE or rss."
        )
    sampled = np.minimum(reach, np.abs(places).max(axis=0) + 0.5)
    maps = resample(espirit(images, sampled[::-1], progress), coarse, grid, order=3)
    return np.asarray(maps / np.maximum(np.linalg.norm(maps, axis=0), 1e-6))


def _full_reach(cycles: Array, wanted: float) -> float:
    """Return the distance of the first missing line from the centre of k-space, at most `wanted`."""
    values = np.unique(np.round(cycles, 3))
    gaps = np.flatnonzero(np.diff(values) > 1.5)
    missing = np.minimum(np.abs(values[gaps] + 1), np.abs(values[gaps + 1] - 1))
    return float(missing.min(initial=wanted))
