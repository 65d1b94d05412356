"""Why a fit failed, in words: a wrong frequency, a wrong place, or scans that show no point."""

import numpy as np

from recon.alignment.errors import PlaceError, ScanError
from recon.alignment.feedthrough import drifts_between_scans, wrong_frequency
from recon.alignment.fields import LissajousFields
from recon.alignment.fitting import Fit, Fitter
from recon.alignment.places import in_millimetres, tolerance_m
from recon.alignment.spectra import Spectra
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress

_WORST_RESIDUAL = 0.45
_LEAST_SLIP_RAD = np.radians(3)
# A slip counts only if it explains a good part of the misfit.
_LEFT_BY_SLIP = 0.75
# A sample that is left out must not be blamed at the price of a drive that is this much off, as a logarithm.
_PLAUSIBLE_STRENGTH = 0.25
_USUAL_STRENGTH = 0.16
_OTHER_BINS = np.r_[-25:0, 1:26] * 0.07
_CLEARLY_BETTER = 1.5
_LABEL = "Looking for the cause of the misfit"


def is_sound(fitter: Fitter, fit: Fit) -> bool:
    """Whether the model explains every scan that was fitted, with the sample at its given place."""
    # A wrong place can hide in a drive's strength, so an odd strength needs places that agree well.
    is_odd = np.abs(fit.values["strengths"]).max() > _USUAL_STRENGTH
    limit_m = tolerance_m(fitter.fields) / (2 if is_odd else 1)
    return bool(fit.residuals.max() < _WORST_RESIDUAL and fit.errors_m.max() < limit_m)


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


def _check_other_frequencies(fitter: Fitter, progress: Progress) -> None:
    """Raise InputError if the scans fit with a drive at a nearby frequency. This needs no feedthrough."""
    spectra, scans = fitter.spectra, range(len(fitter.spectra.samples))
    drives = len(spectra.drives_hz)
    fields = spectra.fields
    if not isinstance(fields, LissajousFields) or drives > 2 or spectra.scanner.periods > 1:
        return
    # One drive is off, or all are by the same factor, as with a wrong sample rate.
    ways = [*np.eye(drives), spectra.drives_hz / spectra.drives_hz.max()]
    tried = [spectra.drives_hz + way * bins * spectra.bin_width_hz for way in ways for bins in _OTHER_BINS]
    tried = [drives_hz for drives_hz in tried if drives_hz.min() > 0]

    def fitter_at(drives_hz: Array) -> Fitter:
        scanner = spectra.scanner.replace(trajectory=fields.retuned(drives_hz))
        return Fitter(Spectra(scanner, spectra.corrections, fields, spectra.samples))

    scores = []
    for number, drives_hz in enumerate(tried):
        progress("Trying other frequencies", number / len(tried))
        scores.append(fitter_at(drives_hz).best_score())
    if max(scores) < _CLEARLY_BETTER * fitter.best_score():
        return
    best = fitter_at(tried[int(np.argmax(scores))])
    fit = best.fit(scans, fitter.start["drifts"], lambda done: progress(_LABEL, 0.0))
    if fit.residuals.max() < 0.8:
        found_hz = best.spectra.drives_hz
        drive = int(np.abs(found_hz - spectra.drives_hz).argmax())
        raise wrong_frequency(fitter.fields.names[drive], spectra.drives_hz[drive], found_hz[drive])


def explain_misfit(fitter: Fitter, fit: Fit, progress: Progress) -> InputError:
    """The error for a fit that is not sound."""
    check_slips(fitter, fit)
    if fit.residuals.min() > _WORST_RESIDUAL:
        _check_other_frequencies(fitter, progress)
    count, limit_m = len(fit.residuals), tolerance_m(fitter.fields)
    drifts = drifts_between_scans(fitter.spectra)
    suspects, strangers = [], []
    # A line's axis and angle are free, so any two places fit, and so does their mirror image.
    can_blame = count > (3 if fitter.fields.unknowns else 2)
    for scan in range(count if can_blame else 0):

        def report(done: float, scan: int = scan) -> None:
            progress(_LABEL, (scan + done) / (count + 1))

        others = [other for other in range(count) if other != scan]
        without = fitter.fit(others, drifts, lambda done: report(done / 2))
        oddness = float(np.abs(without.values["strengths"]).max())
        if is_sound(fitter, without) and oddness < _PLAUSIBLE_STRENGTH:
            found_m, residual = fitter.locate(without.values, scan, lambda done: report((1 + done) / 2))
            if residual > _WORST_RESIDUAL:
                strangers.append(fitter.spectra.samples[scan].name)
            elif np.linalg.norm(found_m - fit.given_m[scan]) > limit_m:
                doubt = oddness + without.errors_m.max() / limit_m
                suspects.append((doubt, _seen_at(fitter, scan, found_m), fitter.spectra.samples[scan].name))
    cure = "Check the coordinates and their order, or scan that place again."
    if suspects:
        listed = "; or else ".join(text for _, text, _ in sorted(suspects))
        names = [name for *_, name in sorted(suspects)]
        return PlaceError(f"A place is wrong. Going by the other scans, {listed}. {cure}", names)
    located = [
        fitter.locate(
            fit.values | {"drifts": drifts}, scan, lambda done: progress(_LABEL, (count + done) / (count + 1))
        )
        for scan in range(count)
    ]
    if max(residual for _, residual in located) < _WORST_RESIDUAL:
        listed = "; ".join(_seen_at(fitter, scan, found_m) for scan, (found_m, _) in enumerate(located))
        more = "" if can_blame else " A scan at a fourth place would show which one is wrong."
        misses_m = np.linalg.norm([found_m for found_m, _ in located] - fit.given_m, axis=1)
        names = [
            fitter.spectra.samples[scan].name for scan in np.argsort(-misses_m) if misses_m[scan] > limit_m
        ]
        return PlaceError(
            f"The places do not agree with the scans. In the best fit, {listed}. {cure}" + more, names
        )
    if len(strangers) == 1:
        return ScanError(
            f"{strangers[0]} does not look like one small sample at any place, though the other scans do. "
            "Check that it was the only tracer in the bore and lay still, and scan it again.",
            strangers,
        )
    return PlaceError(
        f"The scans do not fit this scanner at these places: the model misses {fit.residuals.max():.0%} of "
        "the signal. Check the places and their order, the drive frequencies and the sample rate, that "
        "each scan shows one small sample, and that every frame starts at the same phases of the drive."
    )


def _seen_at(fitter: Fitter, scan: int, found_m: Array) -> str:
    sample, fields = fitter.spectra.samples[scan], fitter.fields
    given = in_millimetres(np.array(sample.place_m), fields)
    return f"{sample.name} shows the sample at {in_millimetres(found_m, fields)}, not at {given}"
