"""From fitted values to the alignment table, and to what is reported of each place."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from recon.alignment.feedthrough import empty_feedthrough
from recon.alignment.fields import Values
from recon.alignment.fitting import Fit, Fitter
from recon.alignment.model import fits_chain
from recon.alignment.places import tolerance_m, unchecked_axes
from recon.core.arrays import Array, Vector3
from recon.scanner.alignment import Alignment

_SHOWN_CYCLES = 3
_NOTABLE_RESIDUAL = 0.2
_NOTABLE_STRENGTH = 0.2
_NOTABLE_DRIFT_RAD = np.radians(2)


@dataclass(frozen=True, eq=False)
class PlaceFit:
    """How well the aligned scanner explains one scan.

    Attributes
    ----------
    name : str
    given_m, found_m : (x, y, z)
        Where the sample was said to be, and where the aligned scanner sees it.
    error_m : float
        The distance between the two.
    residual : float
        The norm of what the model misses, over that of the signal.
    times_s : (times,)
        A few cycles of the drive around the strongest signal, from the frame's start.
    measured, modelled : (channels, times)
        Volts in the fitted frequencies. A channel without a signal holds zeros.
    """

    name: str
    given_m: Vector3
    found_m: Vector3
    error_m: float
    residual: float
    times_s: Array
    measured: Array
    modelled: Array


def wrapped(angles_rad: Array) -> Array:
    """The same angles between -pi and pi."""
    return np.asarray((angles_rad + np.pi) % (2 * np.pi) - np.pi)


def _plainest(fitter: Fitter, values: Values) -> Values:
    """Of two sets of values that give the same signal, the one nearer to the design."""
    twin = fitter.fields.twin(values)
    both = [values, twin] if twin else [values]
    return min(both, key=lambda some: float(np.abs(wrapped(np.r_[some["phases"], some["angle"]])).sum()))


def _rounded(values: Array) -> tuple[float, ...]:
    return tuple(float(f"{value:.6g}") + 0.0 for value in values)


def alignment_of(fitter: Fitter, fit: Fit) -> Alignment:
    """The table that turns the design into the fitted scanner, as it was during the last scan."""
    spectra, values = fitter.spectra, _plainest(fitter, fit.values)
    receiver = spectra.scanner.receiver

    def for_each_channel(found: Array, designed: float | Array) -> Array:
        whole = np.full(receiver.channels, designed, float)
        whole[spectra.channels] = found
        return whole

    chain = {}
    if not receiver.chain_corrected:
        *designed, delays_s = np.transpose(receiver.modelled_chains)
        chain["delays_s"] = _rounded(
            for_each_channel(1e-6 * values["delays"], 0.0) + delays_s * bool(receiver.chain_files)
        )
        for key, known in zip(("high_pass_hz", "resonance_hz", "quality"), designed, strict=True):
            found = _rounded(for_each_channel(np.exp(values[key.removesuffix("_hz")]), known))
            chain[key] = found if fits_chain(spectra) else tuple(known.tolist())
    feedthrough = empty_feedthrough(fitter.fine, fit.values)
    axes = for_each_channel(values["axes"], np.array(receiver.axis_numbers))
    relaxation_s = 1e-6 * np.abs(values["relaxation"]) - spectra.scanner.particles.relaxation_s
    return Alignment.model_validate(
        {
            "phases_rad": _rounded(wrapped(values["phases"])),
            "strengths": _rounded(np.exp(values["strengths"])),
            "reversed": bool(values["direction"][0] < 0),
            "angle_rad": _rounded(wrapped(values["angle"]))[0],
            "axis_m": _rounded(1e-3 * values["axis"]),
            "line_offset_m": _rounded(1e-3 * values["offset"])[0],
            "diameter_factor": _rounded(np.exp(values["diameter"]))[0],
            "added_relaxation_s": _rounded(relaxation_s)[0],
            "axes": ["xyz"[int(axis)] for axis in axes],
            "gains": _rounded(for_each_channel(values["gains"] * np.exp(values["amounts"].mean()), 1.0)),
            "feedthrough_v": [_rounded(np.abs(row)) for row in feedthrough],
            "feedthrough_rad": [_rounded(np.angle(row)) for row in feedthrough],
            **chain,
        }
    )


def place_fits(fitter: Fitter, fit: Fit) -> tuple[PlaceFit, ...]:
    spectra, model = fitter.spectra, fitter.fine
    count = scipy.fft.next_fast_len(max(4 * int(model.bins[-1]), 512), real=True)
    shown = min(count, round(_SHOWN_CYCLES * count * spectra.bin_width_hz / spectra.drives_hz.max()))
    predicted, _ = model.predict(fit.values, range(len(spectra.samples)))
    residuals = model.residuals(fit.values, range(len(spectra.samples)), with_noise=True)
    fits = []
    for scan, sample in enumerate(spectra.samples):
        view = np.linalg.norm(model.measured[scan], axis=(1, 2)).argmax()
        both = np.zeros((2, spectra.scanner.receiver.channels, count // 2 + 1), complex)
        for whole, weighted in zip(both, (model.measured[scan], predicted[scan]), strict=True):
            whole[np.ix_(spectra.channels, model.bins)] = weighted[view] / model.weights[scan]
        volts = scipy.fft.irfft(both, count, norm="forward")
        first = int(np.clip(np.abs(volts[0]).max(axis=0).argmax() - shown // 2, 0, count - shown))
        times_s = np.arange(first, first + shown) / (count * spectra.bin_width_hz)
        x, y, z = fit.found_m[scan].tolist()
        error_m, residual = float(fit.errors_m[scan]), float(residuals[scan])
        measured, modelled = volts[..., first : first + shown]
        fits.append(
            PlaceFit(sample.name, sample.place_m, (x, y, z), error_m, residual, times_s, measured, modelled)
        )
    return tuple(fits)


def notes_on(fitter: Fitter, fit: Fit) -> tuple[str, ...]:
    """What the user should know of a fit that is good enough to use."""
    spectra, fields, values = fitter.spectra, fitter.fields, fit.values
    notes = [
        f"Channel {channel + 1} shows no signal of particles, and was left as configured. Check its cable."
        for channel in spectra.silent_channels
    ]
    notes += [
        f"{sample.name} has no frames of the empty bore, so the background was fitted as if it were signal."
        for sample in spectra.samples
        if sample.empty_volts is None
    ]
    notes += [
        f"{sample.name} shows the sample {1e3 * error_m:.1f} mm from its given place. Place it more exactly."
        for sample, error_m in zip(spectra.samples, fit.errors_m, strict=True)
        if error_m > tolerance_m(fields) / 2
    ]
    notes += [
        f"The {name} is {np.exp(strength):.2f} times as strong as designed. If that cannot be, check the "
        "places and the gradient."
        for name, strength in zip(fields.names, values["strengths"], strict=True)
        if abs(strength) > _NOTABLE_STRENGTH
    ]
    notes += [
        f"Only one place lies off the centre along {axis}, so a mistake in its {axis} would go unnoticed."
        for axis in unchecked_axes(fields, fit.given_m)
    ]
    if fit.residuals.max() > _NOTABLE_RESIDUAL:
        notes.append(
            f"The model misses up to {fit.residuals.max():.0%} of a scan. A smaller sample, a fresh "
            "background or a measured receive chain (scanner.receiver.chain_files) may do better."
        )
    if (drift := np.abs(values["drifts"]).max()) > _NOTABLE_DRIFT_RAD:
        notes.append(
            f"The phases drifted by {np.degrees(drift):.1f} degrees between the scans; those of the last are "
            "given. Keep recon.corrections.track_phase on."
        )
    return tuple(notes)
