"""Find and hold the voltages that give the trajectory's drive fields. It knows no device.

All phasors are (frequencies, coils). A exp(j phi) stands for A sin(2 pi f t + phi).
"""

from collections.abc import Callable

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import DriveReading
from recon.scanner import Scanner
from scanner_drivers.coils.sensing import FieldMeter, Sensed, field_fault
from scanner_drivers.coils.settings import CoilOptions
from scanner_drivers.coils.targets import drive_targets
from scanner_drivers.waiting import Deadline

_PROBE = 0.2
"""The level of the first bursts, relative to the calibration. They come before anything is trusted."""
_NEAR = 1.5
"""A coil is decoupled from frequencies within this factor of its own. Further off, its gain is unknown."""
_MOST_FIELD = 1.2
_WORST_CONDITION = 30.0
_HOLD_GAIN = 0.8
_FRESH_S = 10.0


class Regulator:
    """The voltages of the drive coils, and their regulation by the sense coils.

    A driver calls `regulate` before each run, and plays `volts`. For each frame it calls `observe`, and
    whenever it can change its outputs, `correct`. On a `DigitizerError` it must switch the drive off.
    The constructor raises `InputError` if a coil is missing or a target is beyond a limit.

    Attributes
    ----------
    coils : tuple of DriveCoil
        The coils that the trajectory uses.
    frequencies_hz : ndarray
        The distinct drive frequencies, three at most.
    volts : ndarray
        (frequencies, coils): the phasors to play.
    sense_inputs : list of int
        The inputs to sample for `Sensed`, from 1. Empty if there is no sense coil.
    """

    def __init__(self, options: CoilOptions, scanner: Scanner) -> None:
        self._settings, self._periods = options.regulation, scanner.periods
        targets = drive_targets(scanner.trajectory)
        by_field = {str(coil.field): coil for coil in options.drive_coils}
        if missing := [field for field in targets if field not in by_field]:
            if len(missing) == len(targets) or "drive" not in getattr(options, "external_fields", ()):
                raise InputError(
                    f"No coil plays the drive field {missing[0]}, so the image would be wrong. Add one with "
                    f'field = "{missing[0]}" to digitizer.drive_coils.'
                )
            targets = {field: target for field, target in targets.items() if field in by_field}
        self.coils = tuple(by_field[field] for field in targets)
        frequencies = list(dict.fromkeys(frequency for frequency, _ in targets.values()))
        self.frequencies_hz = np.array(frequencies)
        own = np.array([frequencies.index(frequency) for frequency, _ in targets.values()])
        self._own = own, np.arange(len(own))
        self._target_t = np.zeros((len(frequencies), len(own)), complex)
        self._target_t[self._own] = [phasor for _, phasor in targets.values()]
        self._sizes_t = np.abs(self._target_t[self._own])
        self._calibration = np.array([coil.calibration for coil in self.coils])
        self.volts: Array = self._target_t * self._calibration
        self._sensed = np.flatnonzero([coil.sense is not None for coil in self.coils])
        self.sense_inputs = [coil.sense.input for coil in self.coils if coil.sense]
        sensed_coils = [self.coils[index] for index in self._sensed]
        self._meter = FieldMeter(sensed_coils, own[self._sensed], self.frequencies_hz, scanner)
        ratios = self.frequencies_hz[:, None] / self.frequencies_hz[own]
        self._is_held = (self._target_t != 0) | (
            self._settings.decouple & (ratios < _NEAR) & (ratios > 1 / _NEAR)
        )
        self._is_held &= np.isin(self._own[1], self._sensed)
        self._inverse: Array | None = None
        """(frequencies, coils, coils): the change of volts for a change of field."""
        self._regulated_v = self.volts
        self._fresh = Deadline(0)
        self._rounds = 0
        self._check_targets()

    def _check_targets(self) -> None:
        for coil, size_t in zip(self.coils, self._sizes_t, strict=True):
            if size_t > coil.limit_t * (1 + 1e-9):
                raise InputError(
                    f"Drive coil {coil.field} is asked for {size_t * 1e3:.4g} mT, over its limit_t of "
                    f"{coil.limit_t * 1e3:.4g} mT. Lower the amplitude in [scanner.trajectory]."
                )
        if excess := self._excess(self.volts):
            raise InputError(excess)

    def _excess(self, volts: Array) -> str | None:
        for coil, peak_v in zip(self.coils, np.abs(volts).sum(axis=0), strict=True):
            if not peak_v <= coil.limit_v * (1 + 1e-9):
                return (
                    f"Drive coil {coil.field} would take {peak_v:.4g} V, over its limit_v of "
                    f"{coil.limit_v:g} V. Lower the amplitude in [scanner.trajectory]."
                )
        return None

    def _allowed(self, volts: Array) -> Array:
        if excess := self._excess(volts):
            raise field_fault(excess)
        return volts

    @property
    def regulates(self) -> bool:
        """Whether there is a sense coil, and regulation is on."""
        return bool(self.sense_inputs) and self._settings.mode != "off"

    def regulate(self, burst: Callable[[Array], Sensed]) -> None:
        """Bring `volts` within the tolerances, unless a frame of the last ten seconds was within them.

        Parameters
        ----------
        burst
            Ramps up to these volts, waits `regulation.settle_s`, takes a frame, and ramps down.
        """
        if not self.regulates or not self._fresh.passed:
            return
        self._rounds = 0
        inverse, self._inverse = self._inverse, None  # After a fault, everything is probed anew.
        if inverse is None:
            inverse = self._probe(burst)
            unheld_v = np.where(self._is_held, 0, self._target_t * self._calibration)
            self.volts = unheld_v + self._change(inverse, self._target_t)
        error_t = self._target_t
        while self._rounds < self._settings.rounds:
            self._rounds += 1
            error_t = self._error(self.observe(burst(self._allowed(self.volts)), self.volts))
            if self._misses(error_t).max() <= 1:
                self._inverse, self._regulated_v = inverse, self.volts
                return
            self.volts = self.volts + self._change(inverse, error_t)
        worst = int(self._misses(error_t).argmax())
        raise field_fault(
            f"The field of drive coil {self.coils[worst].field} is still "
            f"{np.abs(error_t[:, worst]).max() / self._sizes_t[worst]:.2%} off after {self._rounds} rounds. "
            "Look for noise or a loose contact, or loosen [digitizer.regulation]."
        )

    def _probe(self, burst: Callable[[Array], Sensed]) -> Array:
        """Play each coil alone and weakly, and return the inverse of the response at each frequency.

        Resonant coils respond differently at each frequency, so one matrix would not serve for all.
        """
        count = len(self.coils)
        plant = np.zeros((len(self.frequencies_hz), count, count), complex)
        for index in self._sensed:
            self._rounds += 1
            level_v = _PROBE * self._sizes_t[index] * self._calibration[index]
            volts = np.zeros_like(self.volts)
            volts[self._is_held[:, index], index] = level_v
            plant[:, :, index] = self.observe(burst(self._allowed(volts)), volts).mean_t / level_v
        inverse = np.zeros_like(plant)
        for frequency, is_held in enumerate(self._is_held):
            if not is_held.any():
                continue
            part = np.ix_(is_held, is_held)
            relative = plant[frequency][part] * self._calibration[is_held]
            if np.linalg.svd(relative, compute_uv=False).min() < 1 / _WORST_CONDITION:
                names = ", ".join(self.coils[index].field for index in np.flatnonzero(is_held))
                raise field_fault(
                    f"The drive coils {names} cannot be set apart at {self.frequencies_hz[frequency]:.6g} "
                    "Hz. Check that each sense coil sees its own field, or turn "
                    "digitizer.regulation.decouple off."
                )
            inverse[frequency][part] = np.linalg.inv(plant[frequency][part])
        return inverse

    def _change(self, inverse: Array, error_t: Array) -> Array:
        return np.asarray(np.einsum("fvc,fc->fv", inverse, error_t))

    def _error(self, reading: DriveReading) -> Array:
        return np.where(self._is_held, self._target_t - reading.mean_t, 0)

    def _misses(self, error_t: Array) -> Array:
        """Return each coil's worst error, in units of its tolerance."""
        ratios = 1 - error_t[self._own] / self._target_t[self._own]
        relative = np.abs(error_t) / self._sizes_t
        relative[self._own] = np.abs(np.abs(ratios) - 1)
        turns = np.abs(np.angle(ratios)) / self._settings.tolerance_rad
        return np.asarray(np.maximum(relative.max(axis=0) / self._settings.tolerance, turns))

    def observe(self, sensed: Sensed | None, applied_v: Array) -> DriveReading:
        """Measure the fields of a frame, and raise `DigitizerError` if a guard fails.

        Parameters
        ----------
        sensed
            The frame's sense voltages, or None if there is no sense coil.
        applied_v
            The volts that were played when it was taken.
        """
        observed_t = np.full((self._periods, *applied_v.shape), np.nan, np.complex64)
        names = tuple(coil.field for coil in self.coils)
        reading = DriveReading(names, self._target_t, observed_t, applied_v, self._rounds)
        if sensed is None:
            return reading
        self._fresh = Deadline(0)
        observed_t[..., self._sensed], rest_v = self._meter.measure(sensed)
        fields_t = reading.mean_t
        if self.regulates:
            expected_t = (applied_v[self._own] / self._calibration)[self._sensed]
            self._meter.check(
                fields_t[:, self._sensed], rest_v, sensed, expected_t, self._settings.plausibility
            )
        for index in self._sensed:
            coil, sizes_t = self.coils[index], np.abs(fields_t[:, index])
            if sizes_t.sum() > coil.limit_t or sizes_t.max() > _MOST_FIELD * self._sizes_t[index]:
                raise field_fault(
                    f"Drive coil {coil.field} makes {sizes_t.sum() * 1e3:.4g} mT, with a target of "
                    f"{self._sizes_t[index] * 1e3:.4g} mT and a limit_t of {coil.limit_t * 1e3:.4g} mT. "
                    "Check its amplifier and its v_per_t."
                )
        if self._misses(self._error(reading)).max() <= 1:
            self._fresh = Deadline(_FRESH_S)
        return reading

    def correct(self, reading: DriveReading) -> bool:
        """Move `volts` a small step towards the target during a scan. Return whether they changed.

        A reading that was taken with other volts than the present ones changes nothing.
        """
        settings, error_t = self._settings, self._error(reading)
        if settings.mode != "continuous" or self._inverse is None or reading.applied_v is not self.volts:
            return False
        if self._misses(error_t).max() < 0.3:  # Following the noise would only add to it.
            return False
        change_v = _HOLD_GAIN * self._change(self._inverse, error_t)
        sizes_v = np.abs(self._regulated_v[self._own])
        steps = np.abs(change_v).sum(axis=0) / sizes_v / settings.largest_step
        volts = self.volts + change_v / max(1.0, steps.max())
        drifts = np.abs(volts[self._own]) / sizes_v - 1
        if np.abs(drifts).max() > settings.largest_drift:
            worst = int(np.abs(drifts).argmax())
            raise field_fault(
                f"Drive coil {self.coils[worst].field} needs {drifts[worst]:+.0%} of voltage since it was "
                "regulated. Let it cool, and check its sense coil."
            )
        self.volts = self._allowed(volts)
        return True
