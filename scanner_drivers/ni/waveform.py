"""The samples that an NI card's outputs play, and what that amounts to for a scanner."""

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.scanner import Scanner
from scanner_drivers.coils.regulator import Regulator
from scanner_drivers.coils.targets import focus_fields, focus_volts
from scanner_drivers.framing import whole_cycles
from scanner_drivers.ni.options import CardOptions
from scanner_drivers.repertoire import FieldKind, Repertoire

DEVICE = "an NI card"


class Waveform:
    """Sums of sines with an offset, which repeat exactly from one frame to the next.

    The constructor raises `InputError` for a scanner that they do not play. Each row is one output of
    `limits_v`. A phasor A exp(j phi) stands for A sin(2 pi f t + phi).
    """

    def __init__(
        self, settings: CardOptions, scanner: Scanner, stride: int, regulator: Regulator | None
    ) -> None:
        self._stride, self._basis = stride, np.empty((0, 0))
        self.limits_v = {number: output.limit_v for number, output in settings.numbered_outputs}
        """The limit of each output in use, by its number from 1."""
        rows = list(self.limits_v)
        sines = [(row, sine) for row, output in enumerate(settings.outputs) for sine in output.sines]
        sines_hz = [sine.frequency_on(scanner) for _, sine in sines]
        coils_hz = regulator.frequencies_hz.tolist() if regulator else []
        self._cycles = _cycles(sines_hz + coils_hz, scanner, stride)
        self._phasors_v = np.zeros((len(rows), len(self._cycles)), complex)
        for column, (row, sine) in enumerate(sines):
            self._phasors_v[row, column] = sine.amplitude_v * np.exp(1j * sine.phase_rad)
        self._offsets_v = np.zeros(len(rows))
        self._offsets_v[: len(settings.outputs)] = [output.offset_v for output in settings.outputs]
        if settings.focus_coils:
            focus_rows = [rows.index(coil.output) for coil in settings.focus_coils]
            self._offsets_v[focus_rows] = _static_focus_volts(settings, scanner)
        if regulator:
            coil_rows = [rows.index(coil.output) for coil in regulator.coils]
            self._coil_part = np.ix_(coil_rows, range(len(sines), len(self._cycles)))
            self.set_coils(regulator.volts)
        played_hz = [hz for hz, (_, sine) in zip(sines_hz, sines, strict=True) if sine.amplitude_v]
        _repertoire(settings, played_hz).check(scanner)

    @property
    def plays(self) -> bool:
        """Whether any output leaves zero."""
        return bool(self._phasors_v.any() or self._offsets_v.any())

    def set_coils(self, volts: Array) -> None:
        """Take the drive coils' (frequencies, coils) phasors."""
        self._phasors_v[self._coil_part] = volts.T

    def samples(self, first: int, count: int) -> Array:
        """Return (outputs, count) volts from sample `first` after the trigger, without a ramp."""
        if self._basis.shape[1] != count:
            # A DAC holds each value for a sample, so a value is taken from the middle of its sample.
            angles = 2 * np.pi / self._stride * np.outer(self._cycles, np.arange(count) + 0.5)
            self._basis = np.vstack([np.sin(angles), np.cos(angles)])
        turns = self._cycles * (first % self._stride) % self._stride / self._stride
        phasors = self._phasors_v * np.exp(2j * np.pi * turns)
        return np.asarray(np.hstack([phasors.real, phasors.imag]) @ self._basis + self._offsets_v[:, None])


def _cycles(frequencies_hz: list[float], scanner: Scanner, stride: int) -> Array:
    rate_hz = scanner.sample_rate_hz
    if too_fast := [frequency for frequency in frequencies_hz if frequency >= rate_hz / 2]:
        raise InputError(
            f"An NI card plays at the rate at which it samples, so {too_fast[0]:.9g} Hz would alias. Raise "
            "scanner.sample_rate_hz to more than twice that."
        )
    for frequency_hz in scanner.trajectory.drive_frequencies_hz:
        whole_cycles(frequency_hz, stride, rate_hz, DEVICE)
    return np.array([whole_cycles(hz, stride, rate_hz, DEVICE) for hz in frequencies_hz], np.int64)


def _static_focus_volts(settings: CardOptions, scanner: Scanner) -> Array:
    fields_t = focus_fields(scanner)
    if (fields_t != fields_t[0]).any():
        raise InputError(
            "An NI card holds digitizer.focus_coils constant, and this scanner steps them from patch to "
            "patch. Scan one patch at a time, or use a Red Pitaya."
        )
    return np.asarray(focus_volts(settings.focus_coils, fields_t[:1])[0])


def _repertoire(settings: CardOptions, sines_hz: list[float]) -> Repertoire:
    fields = {FieldKind(name) for name in settings.external_fields}
    if not settings.may_drive:
        # It only listens, so other equipment plays. Patches would also have to start with its frames.
        fields |= set(FieldKind) - (set() if settings.trigger else {FieldKind.STEPPED_FOCUS})
    if settings.drive_coils:
        fields.add(FieldKind.DRIVE)  # The regulator has checked that.
    if settings.focus_coils or any(output.offset_v for output in settings.outputs):
        fields.add(FieldKind.STATIC_FOCUS)
    return Repertoire(
        "The NI card",
        sines_hz,
        fields,
        cure="It plays only sines and constant offsets. If other equipment plays the rest, in step with the "
        "card's trigger, add {fields} to digitizer.external_fields.",
    )
