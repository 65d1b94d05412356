"""Why a fit failed, in words: a wrong frequency, a wrong place, or scans that show no point."""

import numpy as np

from recon.alignment.feedthrough import check_frequencies, wrong_frequency
from recon.alignment.fitting import Fit, Fitter
from recon.alignment.places import in_millimetres, tolerance_m
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress

_WORST_RESIDUAL = 0.45
_LEAST_SLIP_RAD = np.radians(3)
# A slip counts only if it explains a good part of the misfit.
_LEFT_BY_SLIP = 0.75
# A sample that is left out must not be blamed at the price of a drive that is this much off, as a logarithm.
_PLAUSIBLE_STRENGTH = 0.25
_LABEL = "Looking for the cause of the misfit"


def is_sound(fitter: Fitter, fit: Fit) -> bool:
    """Whether the model explains every scan that was fitted, with the sample at its given place."""
    return bool(fit.residuals.max() < _WORST_RESIDUAL and fit.errors_m.max() < tolerance_m(fitter.fields))


def check_slips(fitter: Fitter, fit: Fit) -> None:
    """Raise InputError if the particles' signal shows a drive that runs slightly fast or slow."""
    spectra = fitter.spectra
    if spectra.scanner.trajectory.encoding == "line" or fit.residuals.min() > 0.8:
        return
    slips, left = fitter.slips(fit)
    drive = int(np.abs(slips).argmax())
    if abs(slips[drive]) > _LEAST_SLIP_RAD and left < _LEFT_BY_SLIP:
        found_hz = spectra.drives_hz[drive] + slips[drive] / (2 * np.pi) * spectra.bin_width_hz
        raise wrong_frequency(fitter.fields.names[drive], spectra.drives_hz[drive], found_hz)


def explain_misfit(fitter: Fitter, fit: Fit, progress: Progress) -> InputError:
    """The error for a fit that is not sound."""
    check_frequencies(fitter.spectra, has_failed=True)
    check_slips(fitter, fit)
    count, limit_m = len(fit.residuals), tolerance_m(fitter.fields)
    given_m = 1e-3 * fit.values["places"]
    suspects, strangers = [], []
    for scan in range(count):

        def report(done: float, scan: int = scan) -> None:
            progress(_LABEL, (scan + done) / (count + 1))

        others = [other for other in range(count) if other != scan]
        without = fitter.fit(others, fit.values["drifts"], lambda done: report(done / 2))
        oddness = float(np.abs(without.values["strengths"]).max())
        if is_sound(fitter, without) and oddness < _PLAUSIBLE_STRENGTH:
            found_m, residual = fitter.locate(without.values, scan, lambda done: report((1 + done) / 2))
            if residual > _WORST_RESIDUAL:
                strangers.append(fitter.spectra.samples[scan].name)
            elif np.linalg.norm(found_m - given_m[scan]) > limit_m:
                suspects.append((oddness + without.errors_m.max() / limit_m, _seen_at(fitter, scan, found_m)))
    cure = "Check each --at (in metres, in the order of the scans), or scan that place again."
    if suspects:
        listed = "; or else ".join(text for _, text in sorted(suspects))
        return InputError(f"A place is wrong. Going by the other scans, {listed}. {cure}")
    located = [
        fitter.locate(fit.values, scan, lambda done: progress(_LABEL, (count + done) / (count + 1)))
        for scan in range(count)
    ]
    if max(residual for _, residual in located) < _WORST_RESIDUAL:
        listed = "; ".join(_seen_at(fitter, scan, found_m) for scan, (found_m, _) in enumerate(located))
        return InputError(f"The places do not agree with the scans. In the best fit, {listed}. {cure}")
    if len(strangers) == 1:
        return InputError(
            f"{strangers[0]} does not look like one small sample at any place, though the other scans do. "
            "Check that it was the only tracer in the bore and lay still, and scan it again."
        )
    return InputError(
        f"The scans do not fit this scanner at these places: the model misses {fit.residuals.max():.0%} of "
        "the signal. Check each --at and their order, the drive frequencies and the sample rate, that each "
        "scan shows one small sample, and that every frame starts at the same phases of the drive."
    )


def _seen_at(fitter: Fitter, scan: int, found_m: Array) -> str:
    sample, fields = fitter.spectra.samples[scan], fitter.fields
    given = in_millimetres(np.array(sample.place_m), fields)
    return f"{sample.name} shows the sample at {in_millimetres(found_m, fields)}, not at {given}"
