"""Checks that a digitizer which plays the fields can play all that a scanner needs."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from recon.core.errors import InputError
from recon.scanner import Scanner
from recon.scanner.array_trajectory import ArrayTrajectory
from recon.scanner.spectrometer import Spectrometer
from recon.scanner.travelling_wave import TravellingWave

__all__ = ["FieldKind", "Repertoire"]

_PATH_SAMPLES = 2**16
_LEAST_LINE = 0.01
"""Spectral lines of a tabulated path that are weaker than this part of the strongest are left out."""


class FieldKind(StrEnum):
    """What a scanner may need to have played."""

    DRIVE = "drive"
    STATIC_FOCUS = "static-focus"
    STEPPED_FOCUS = "stepped-focus"
    ROTATION = "rotation"
    WAVEFORM = "waveform"


_DESCRIPTIONS = {
    FieldKind.STATIC_FOCUS: "a static focus field",
    FieldKind.STEPPED_FOCUS: "a focus field that steps from patch to patch",
    FieldKind.ROTATION: "fields that turn from angle to angle",
    FieldKind.WAVEFORM: "waveforms other than the sines that are set",
}


@dataclass(frozen=True)
class Repertoire:
    """What a digitizer plays, as it is configured. A driver calls `check` in its `create`.

    Parameters
    ----------
    device
        Its name at the start of a sentence, such as "The Red Pitaya".
    sines_hz
        The frequency of each sine that it plays. One on two outputs is listed twice.
    fields
        What else it plays, and what the user has said that other equipment plays.
    spare_outputs
        How many outputs play no sine. A missing drive that would fit on one draws only a warning.
    cure
        The last sentence of a refusal. "{fields}" in it stands for the names of what is missing.
    """

    device: str
    sines_hz: Sequence[float] = ()
    fields: Collection[FieldKind] = ()
    spare_outputs: int = 0
    cure: str = "Choose a scanner that it can play."

    def check(self, scanner: Scanner) -> None:
        """Raise `InputError` if the scanner needs a field that nothing plays."""
        missing = {kind: _DESCRIPTIONS[kind] for kind in self._needs(scanner) if kind not in self.fields}
        silent_hz = [] if FieldKind.DRIVE in self.fields else self._unplayed(_drives_hz(scanner))
        drives = f"a drive field at {' and at '.join(f'{frequency:.6g} Hz' for frequency in silent_hz)}"
        if len(silent_hz) > self.spare_outputs:
            missing[FieldKind.DRIVE] = drives
        if missing:
            raise InputError(self._complaint(scanner, missing))
        if silent_hz:
            logging.getLogger(__name__).warning("%s", self._complaint(scanner, {FieldKind.DRIVE: drives}))

    def _complaint(self, scanner: Scanner, missing: dict[FieldKind, str]) -> str:
        names = ", ".join(f'"{kind}"' for kind in missing)
        return (
            f"{self.device} does not play all that the '{scanner.trajectory.kind}' scanner needs, so the "
            f"image would be wrong. It lacks {', and '.join(missing.values())}. "
            f"{self.cure.replace('{fields}', names)}"
        )

    def _needs(self, scanner: Scanner) -> list[FieldKind]:
        trajectory = scanner.trajectory
        offsets_t = getattr(trajectory, "offsets_t", None) or [getattr(trajectory, "offset_t", ())]
        needs = []
        if len(set(offsets_t)) > 1:
            needs.append(FieldKind.STEPPED_FOCUS)
        elif any(offsets_t[0]):
            needs.append(FieldKind.STATIC_FOCUS)
        if trajectory.encoding == "k-space":
            needs.append(FieldKind.WAVEFORM)
        elif isinstance(trajectory, Spectrometer):
            needs += [FieldKind.WAVEFORM] * bool(trajectory.swing_t and self._unplayed([trajectory.swing_hz]))
        elif trajectory.steps > 1 or (trajectory.encoding == "line" and scanner.periods > 1):
            needs.append(FieldKind.ROTATION)
        if isinstance(trajectory, ArrayTrajectory) and self._unplayed(_lines_hz(trajectory)):
            needs.append(FieldKind.WAVEFORM)
        return needs

    def _unplayed(self, needed_hz: Sequence[float]) -> list[float]:
        """The needed frequencies that are left when each sine has served for one."""
        left_hz = list(needed_hz)
        for sine_hz in self.sines_hz:
            if matches := [needed for needed in left_hz if math.isclose(needed, sine_hz, rel_tol=1e-6)]:
                left_hz.remove(matches[0])
        return left_hz


def _drives_hz(scanner: Scanner) -> Sequence[float]:
    trajectory = scanner.trajectory
    if isinstance(trajectory, TravellingWave):  # The wave is a sine and a cosine, on coils of their own.
        return trajectory.wave_frequency_hz, *trajectory.drive_frequencies_hz
    return () if isinstance(trajectory, ArrayTrajectory) else trajectory.drive_frequencies_hz


def _lines_hz(trajectory: ArrayTrajectory) -> list[float]:
    """The frequencies of the sines that make up a tabulated path, axis by axis."""
    field_t = trajectory.drive(np.arange(_PATH_SAMPLES) * trajectory.cycle_s / _PATH_SAMPLES)
    lines = np.abs(np.fft.rfft(field_t, axis=0))[1:]
    return [
        float(index + 1) / trajectory.cycle_s for index in np.nonzero(lines > _LEAST_LINE * lines.max())[0]
    ]
