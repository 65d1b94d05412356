"""The fields that a trajectory asks of the coils."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.scanner import Scanner
from recon.scanner.lissajous import Lissajous
from recon.scanner.patch_periods import patches_of
from recon.scanner.patched_lissajous import PatchedLissajous
from recon.scanner.rotating_line import RotatingLine
from recon.scanner.spectrometer import Spectrometer
from recon.scanner.trajectory import Trajectory
from recon.scanner.travelling_wave import TravellingWave
from scanner_drivers.coils.settings import FocusCoil, TurningCoil


def drive_targets(trajectory: Trajectory) -> dict[str, tuple[float, complex]]:
    """Return each drive field's frequency in Hz and its phasor in T, by the field's name.

    The phasor A exp(j phi) stands for A sin(2 pi f t + phi).
    """
    if isinstance(trajectory, Lissajous | PatchedLissajous):
        phases = trajectory.phases_rad or (0.0,) * 3
        sines = zip("xyz", trajectory.dividers, trajectory.amplitudes_t, phases, strict=False)
        return {
            axis: (trajectory.base_frequency_hz / divider, cmath.rect(amplitude, phase))
            for axis, divider, amplitude, phase in sines
            if amplitude
        }
    if isinstance(trajectory, Spectrometer):
        drives = trajectory.sines[: len(trajectory.driven_axes)]
        return {"xyz"[axis]: (hz, cmath.rect(peak_t, phase)) for axis, hz, peak_t, phase in drives}
    if isinstance(trajectory, RotatingLine):
        return {"z": (trajectory.frequency_hz, cmath.rect(trajectory.amplitude_t, trajectory.phase_rad))}
    if isinstance(trajectory, TravellingWave):
        peak_t = trajectory.gradient_t_per_m * trajectory.pass_length_m / math.pi
        wave = cmath.rect(peak_t, trajectory.wave_phase_rad)
        sweep = cmath.rect(trajectory.sweep_amplitude_t, trajectory.sweep_phase_rad)
        return {
            "wave-cos": (trajectory.wave_frequency_hz, 1j * wave),
            "wave-sin": (trajectory.wave_frequency_hz, -wave if trajectory.reversed else wave),
            "sweep": (trajectory.sweep_frequency_hz, sweep),
        }
    raise InputError(
        f"A '{trajectory.kind}' trajectory does not give its fields as sines, so digitizer.drive_coils "
        "cannot play it. Describe the fields in [scanner.trajectory], or give the outputs in volts."
    )


def focus_fields(scanner: Scanner) -> Array:
    """Return the focus field as (rows, 3) in T: a row for each period or step, or one if constant."""
    if isinstance(scanner.trajectory, PatchedLissajous):
        return np.array(patches_of(scanner).offsets_t)
    if isinstance(scanner.trajectory, Spectrometer):
        return scanner.trajectory.step_offsets_t
    return np.array([getattr(scanner.trajectory, "offset_t", (0.0, 0.0, 0.0))])


def focus_volts(coils: Sequence[FocusCoil], fields_t: Array) -> Array:
    """Convert fields (rows, 3) in T to volts (rows, coils). Raises `InputError` beyond a limit."""
    for axis, peak_t in zip("xyz", np.abs(fields_t).max(axis=0), strict=True):
        if peak_t > 1e-9 and all(coil.field != axis for coil in coils):
            raise InputError(
                f"A focus or offset field of {peak_t * 1e3:.4g} mT along {axis} is needed, and no coil makes "
                f'it. Add one with field = "{axis}" to digitizer.focus_coils.'
            )
    volts = np.zeros((len(fields_t), len(coils)))
    for column, coil in zip(volts.T, coils, strict=True):
        field_t = fields_t[:, "xyz".index(coil.field)]
        if (peak_t := np.abs(field_t).max()) > coil.limit_t * (1 + 1e-9):
            raise InputError(
                f"Focus coil {coil.field} would make {peak_t * 1e3:.4g} mT, over its limit_t of "
                f"{coil.limit_t * 1e3:.4g} mT. Ask for a smaller field."
            )
        column[:] = field_t * coil.v_per_t
        _check_volts(f"Focus coil {coil.field}", column, coil.limit_v)
    return volts


def turning_volts(coils: Sequence[TurningCoil], scanner: Scanner) -> Array:
    """Return the volts (rows, coils) that set the angle, with a row for each angle of a sweep."""
    trajectory = scanner.trajectory
    if not coils or not isinstance(trajectory, RotatingLine | TravellingWave):
        return np.zeros((1, len(coils)))
    if isinstance(trajectory, RotatingLine):
        angles = trajectory.angles(scanner.periods)
    else:
        angles = np.array([trajectory.slice_angle_rad(step) for step in range(trajectory.steps)])
    volts = np.zeros((len(angles), len(coils)))
    for column, coil in zip(volts.T, coils, strict=True):
        column[:] = coil.amplitude_v * (np.cos(angles) if coil.field == "cos" else np.sin(angles))
        _check_volts(f"Turning coil {coil.field}", column, coil.limit_v)
    return volts


def _check_volts(name: str, volts: Array, limit_v: float) -> None:
    if (peak_v := np.abs(volts).max()) > limit_v * (1 + 1e-9):
        raise InputError(
            f"{name} would take {peak_v:.4g} V, over its limit_v of {limit_v:g} V. Ask for a smaller field."
        )
