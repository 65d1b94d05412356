"""Convert a rotating field-free line to and from MDF's acquisition parameters.

MDF has a gradient for each period, whose last row points across the line.
"""

from dataclasses import dataclass, replace

import numpy as np

from recon.files.acquisition import Acquisition, point_acquisition
from recon.scanner import Scanner
from recon.scanner.line_periods import line_of, one_angle
from recon.scanner.rotating_line import RotatingLine

_FIELD_TOLERANCE = 0.02
_ANGLE_TOLERANCE_RAD = 1e-5


@dataclass(frozen=True)
class SineDrive:
    """A sinusoidal drive field on one channel."""

    channel: int
    frequency_hz: float
    amplitude_t: float
    phase_rad: float


def single_drive(facts: Acquisition) -> SineDrive | None:
    """Return the drive if it is one known sine that is the same in every period, else None."""
    driven = facts.is_driven
    if facts.strengths_t is None or facts.phases_rad is None or driven.sum() != 1:
        return None
    waves = (facts.strengths_t * np.exp(1j * facts.phases_rad))[:, driven]
    wave = complex(waves.mean())
    is_sine = facts.waveforms is None or (facts.waveforms[driven] == "sine").all()
    is_steady = np.abs(waves - wave).max() < _FIELD_TOLERANCE * abs(wave)
    if not (is_sine and is_steady and facts.drive_frequencies_hz):
        return None
    channel = int(driven.any(axis=1).argmax())
    return SineDrive(channel, facts.drive_frequencies_hz[0], round(abs(wave), 12), float(np.angle(wave)))


def recognise(facts: Acquisition) -> RotatingLine | None:
    """Return the rotating line that the parameters describe, or None if they describe something else."""
    drive = single_drive(facts)
    if drive is None or facts.gradient is None or (len(facts.dividers) > 1 and drive.channel != 2):
        return None
    across = facts.gradient[:, :, 2, :2].mean(axis=1)
    strengths = np.hypot(*across.T)
    gradient = float(strengths.mean())
    in_plane, along_z = facts.gradient[:, :, :2, :2], facts.gradient[:, :, 2, 2]
    stray = max(np.abs(part).max() for part in (in_plane, along_z, strengths - gradient))
    offset = 0.0 if facts.offset_fields is None else np.abs(facts.offset_fields).max()
    if stray >= _FIELD_TOLERANCE * gradient or offset > _FIELD_TOLERANCE * drive.amplitude_t:
        return None
    angles, count = np.unwrap(np.arctan2(across[:, 1], across[:, 0])), len(across)
    line = RotatingLine(
        frequency_hz=drive.frequency_hz,
        amplitude_t=drive.amplitude_t,
        phase_rad=drive.phase_rad,
        gradient_t_per_m=round(gradient, 9),
        first_angle_rad=float(angles[0]),
        turn_rad=float(angles[-1] - angles[0]) * count / max(count - 1, 1),
    )
    is_even = np.abs(line.angles(count) - angles).max() < _ANGLE_TOLERANCE_RAD
    return line if is_even else line.replace(angles_rad=tuple(angles.tolist()))


def describe(scanner: Scanner) -> Acquisition:
    """Convert a rotating-line scanner to MDF's acquisition parameters.

    MDF gives all frames the same fields. If a turn takes several frames, the first frame's are used.
    """
    line, periods = line_of(scanner), scanner.periods
    angles = line.angles(periods)[:periods]
    gradient = np.zeros((periods, 1, 3, 3))
    across = line.gradient_t_per_m * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    gradient[:, 0, 2, :2] = gradient[:, 0, :2, 2] = across
    drive = point_acquisition(scanner.as_designed.replace(trajectory=one_angle(scanner).trajectory))
    return replace(drive, gradient=gradient, offset_fields=None, topology="FFL")
