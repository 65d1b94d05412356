"""Compute a scanner's k-space samples from its pattern or its trajectory file."""

from dataclasses import replace

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.bart import is_bart
from recon.files.inputs import first_bytes
from recon.files.mri.ismrmrd_layout import is_ismrmrd, read_layout
from recon.files.mri.trajectory_files import read_trajectory
from recon.scanner import Scanner
from recon.scanner.k_space import patterns, units
from recon.scanner.k_space.samples import Samples, Sampling
from recon.scanner.k_space.trajectory import KSpaceTrajectory


def k_space_of(scanner: Scanner) -> KSpaceTrajectory:
    """Return the scanner's k-space trajectory, after checking that its channels come in I and Q pairs."""
    assert isinstance(scanner.trajectory, KSpaceTrajectory)
    if scanner.receiver.channels % 2:
        raise InputError(
            "An MRI coil is two channels, I and Q. Set scanner.receiver.channels to twice the coils."
        )
    return scanner.trajectory


def sampling_of(scanner: Scanner) -> Sampling:
    """Return the k-space positions and times of a scanner's samples."""
    trajectory = k_space_of(scanner)
    total, echoes = scanner.samples * trajectory.steps, len(trajectory.echo_times_s)
    if trajectory.file and first_bytes(trajectory.file) and is_ismrmrd(trajectory.file):
        sampling = read_layout(trajectory.file).sampling(trajectory.units)
    else:
        stored = read_trajectory(trajectory) if trajectory.file else None
        points = (
            _in_metres(stored.points, trajectory) if stored else _pattern_points(trajectory, total // echoes)
        )
        readouts, length = points.shape[:2]
        times_s = np.add.outer(
            trajectory.echo_times_s, np.tile(np.arange(length), readouts) / scanner.sample_rate_hz
        )
        numbers = np.repeat(np.arange(echoes * readouts), length)
        wavenumbers = np.tile(points.reshape(-1, 3), (echoes, 1))
        samples = Samples(wavenumbers, times_s.ravel(), numbers // readouts, numbers)
        sampling = Sampling([samples], is_time_known=not stored or stored.is_time_known)
    found = max(map(len, sampling.patterns))
    if found == total:
        # Played live, the slices come one after the other.
        sampling = replace(sampling, stack=None)
    elif found * sampling.images_per_frame != total:
        raise InputError(
            f"The trajectory has {found:,} samples an image, but the scanner gives {total:,}. Check "
            "scanner.samples, and the trajectory's interleaves and echo_times_s."
        )
    return sampling


def _pattern_points(trajectory: KSpaceTrajectory, samples: int) -> Array:
    points = patterns.trace(trajectory.design, max(1, samples // trajectory.readouts))
    return np.asarray(points / trajectory.field_m)


def _in_metres(points: Array, trajectory: KSpaceTrajectory) -> Array:
    field_m = np.array(trajectory.field_m)
    pitch_m = field_m / trajectory.voxels
    offered = units.scales(pitch_m, field_m, field_m, has_lengths=bool(trajectory.extent_m))
    reach = np.abs(points).max(axis=(0, 1))
    unit = "cycles/fov" if trajectory.units == "auto" and is_bart(trajectory.file) else trajectory.units
    points = points * units.choose_scale(unit, offered, reach, pitch_m, str(trajectory.file))
    if trajectory.scan is None and points[..., 0].size % trajectory.interleaves == 0:
        return points.reshape(trajectory.interleaves, -1, 3)
    return points
