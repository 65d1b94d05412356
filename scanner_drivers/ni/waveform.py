"""The samples that an NI card's outputs play, and what that amounts to for a scanner."""

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.scanner import Scanner
from scanner_drivers.framing import whole_cycles
from scanner_drivers.ni.options import CardOptions
from scanner_drivers.red_pitaya.options import Sine
from scanner_drivers.repertoire import FieldKind, Repertoire

DEVICE = "an NI card"


class Waveform:
    """Sums of sines with an offset, which repeat exactly from one frame to the next.

    Parameters
    ----------
    cycles
        (sines,) whole cycles in a stride.
    phasors_v
        (outputs, sines). A exp(j phi) stands for A sin(2 pi f t + phi).
    offsets_v
        (outputs,).
    stride
        The samples from one frame's start to the next.
    """

    def __init__(self, cycles: Array, phasors_v: Array, offsets_v: Array, stride: int) -> None:
        self.cycles, self.phasors_v, self.offsets_v, self._stride = cycles, phasors_v, offsets_v, stride
        self._basis: Array = np.empty((0, 0))

    @property
    def plays(self) -> bool:
        """Whether any output leaves zero."""
        return bool(self.phasors_v.any() or self.offsets_v.any())

    def samples(self, first: int, count: int) -> Array:
        """Return (outputs, count) volts from sample `first` after the trigger, without a ramp."""
        if self._basis.shape[1] != count:
            # A DAC holds each value for a sample, so a value is taken from the middle of its sample.
            angles = 2 * np.pi / self._stride * np.outer(self.cycles, np.arange(count) + 0.5)
            self._basis = np.vstack([np.sin(angles), np.cos(angles)])
        turns = self.cycles * (first % self._stride) % self._stride / self._stride
        phasors = self.phasors_v * np.exp(2j * np.pi * turns)
        return np.asarray(np.hstack([phasors.real, phasors.imag]) @ self._basis + self.offsets_v[:, None])


def plan_waveform(settings: CardOptions, scanner: Scanner, stride: int) -> Waveform:
    """Build the waveform, and refuse a scanner that it does not play."""
    rate_hz, outputs = scanner.sample_rate_hz, settings.outputs
    sines = [(index, sine) for index, output in enumerate(outputs) for sine in output.sines]
    frequencies_hz = [_frequency(sine, scanner) for _, sine in sines]
    if too_fast := [frequency for frequency in frequencies_hz if frequency >= rate_hz / 2]:
        raise InputError(
            f"An NI card plays at the rate at which it samples, so {too_fast[0]:.9g} Hz would alias. Raise "
            "scanner.sample_rate_hz to more than twice that."
        )
    for frequency_hz in scanner.trajectory.drive_frequencies_hz:
        whole_cycles(frequency_hz, stride, rate_hz, DEVICE)
    cycles = [whole_cycles(frequency, stride, rate_hz, DEVICE) for frequency in frequencies_hz]
    phasors_v = np.zeros((len(outputs), len(sines)), complex)
    for column, (index, sine) in enumerate(sines):
        phasors_v[index, column] = sine.amplitude_v * np.exp(1j * sine.phase_rad)
    played_hz = [hz for hz, (_, sine) in zip(frequencies_hz, sines, strict=True) if sine.amplitude_v]
    _repertoire(settings, played_hz).check(scanner)
    offsets_v = np.array([output.offset_v for output in outputs])
    return Waveform(np.array(cycles, np.int64), phasors_v, offsets_v, stride)


def _repertoire(settings: CardOptions, sines_hz: list[float]) -> Repertoire:
    fields = {FieldKind(name) for name in settings.external_fields}
    if not settings.may_drive:
        # It only listens, so other equipment plays. Patches would also have to start with its frames.
        fields |= set(FieldKind) - (set() if settings.trigger else {FieldKind.STEPPED_FOCUS})
    if any(output.offset_v for output in settings.outputs):
        fields.add(FieldKind.STATIC_FOCUS)
    return Repertoire(
        "The NI card",
        sines_hz,
        fields,
        cure="It plays only the sines and offsets in digitizer.outputs. If other equipment plays the rest, "
        "in step with the card's trigger, add {fields} to digitizer.external_fields.",
    )


def _frequency(sine: Sine, scanner: Scanner) -> float:
    frequencies = scanner.trajectory.drive_frequencies_hz
    if sine.drive is None:
        assert sine.frequency_hz is not None
        return sine.frequency_hz
    if sine.drive > len(frequencies):
        raise InputError(
            f"digitizer.outputs asks for drive {sine.drive}, but the scanner has {len(frequencies)} drive "
            "frequencies. Choose one of them, or give frequency_hz."
        )
    return frequencies[sine.drive - 1]
