"""A reference sample, which gives the moment in A m^2 and the iron in another sample."""

import math
from dataclasses import dataclass

from recon.core.errors import InputError
from recon.methods.spectrometer_settings import SpectrometerSettings
from recon.particles.harmonics import Measurement

_SAME_DRIVE = 0.005
_SAME_TRACER = 0.05


@dataclass(frozen=True)
class Scale:
    """What the reference says about one measurement."""

    factor: float = 1.0
    """From the measurement's moments to `unit`."""
    unit: str = "a.u."
    iron_kg: float = math.nan
    notes: tuple[str, ...] = ()


def reference_signal(measured: Measurement) -> tuple[float, ...]:
    """Return the value of `reference_signal` for a measurement of the reference sample."""
    if not measured.is_one_sine or measured.offset_t.any() or measured.loop is None:
        raise InputError(
            "A reference is measured under one drive along the coil, with no offset or swing, and with the "
            "fundamental in the band. Measure it so."
        )
    if not (measured.fifth_over_third > 0 and measured.loop.peak > 0) or measured.notes:
        problem = " ".join(measured.notes) or "It gives no signal. Put it in the holder."
        raise InputError(f"This measurement cannot be the reference. {problem}")
    # Fluxes, since they stay true if scanner.receiver.sensitivity_v_s is changed.
    sizes = measured.loop.peak, *abs(measured.moments[[2, 4]])
    fluxes = (float(size * abs(measured.sensitivity_v_s)) for size in sizes)
    return measured.channel + 1.0, measured.drive.frequency_hz, measured.drive.amplitude_t, *fluxes


def scale_of(measured: Measurement, settings: SpectrometerSettings) -> Scale:
    """Compare a measurement with the reference. The iron is in proportion to the third harmonic."""
    if not settings.reference_signal:
        return Scale()
    channel, frequency_hz, amplitude_t, peak, third, fifth = settings.reference_signal
    if channel != measured.channel + 1:
        return Scale(notes=(f"The reference holds only for channel {channel:g}.",))
    flux, moment = abs(measured.sensitivity_v_s), settings.reference_moment_a_m2
    factor, unit = (moment * flux / peak, "A m²") if moment else (1.0, "a.u.")
    if not settings.reference_iron_kg:
        return Scale(factor, unit)
    drives = (measured.drive.frequency_hz, frequency_hz), (measured.drive.amplitude_t, amplitude_t)
    is_same = all(math.isclose(*pair, rel_tol=_SAME_DRIVE) for pair in drives)
    if not (is_same and measured.is_one_sine) or measured.offset_t.any():
        fields = f"{frequency_hz / 1e3:g} kHz and {amplitude_t * 1e3:g} mT, with no offset"
        return Scale(factor, unit, notes=(f"The reference gives the iron only at {fields}.",))
    size, notes = float(abs(measured.moments[2])), []
    difference = measured.fifth_over_third * third / fifth - 1
    if abs(difference) > _SAME_TRACER + 3 * measured.noise[4] * third / fifth / (size or 1):
        notes.append(f"5th/3rd is {difference:+.0%} off the reference's, so the iron is only an estimate.")
    return Scale(factor, unit, settings.reference_iron_kg * size * flux / third, tuple(notes))
