"""Alignment as a whole: check the scans, fit them, and refuse what does not fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from recon.alignment.feedthrough import check_frequencies, drifts_between_scans
from recon.alignment.fields import fields_of
from recon.alignment.fitting import Fit, Fitter
from recon.alignment.places import check_places
from recon.alignment.refusals import check_slips, explain_misfit, is_sound
from recon.alignment.result import PlaceFit, alignment_of, notes_on, place_fits
from recon.alignment.spectra import Sample, Spectra
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.scanner import Scanner
from recon.scanner.alignment import Alignment
from recon.spectrum.settings import Corrections


@dataclass(frozen=True, eq=False)
class Findings:
    alignment: Alignment
    residual: float
    """The norm of what the model misses, over that of the signal, in all scans together."""
    places: tuple[PlaceFit, ...]
    notes: tuple[str, ...]


def find_alignment(
    scanner: Scanner, corrections: Corrections, samples: Sequence[Sample], progress: Progress = silent
) -> Findings:
    """Find how a scanner differs from its design. An alignment that it already has plays no part.

    Raises InputError, with the cause and the cure, for scans that cannot give a true alignment.
    """
    scanner = scanner.as_designed
    check_places(scanner, [sample.place_m for sample in samples])
    progress("Checking the scans", 0.0)
    # The products here are too small to share out, and a spinning pool would fight a live image.
    with threadpool_limits(1, "blas"):
        spectra = Spectra(scanner, corrections, fields_of(scanner), samples)
        try:
            spectra.check_signal()
        except InputError:
            # A signal that lies between the bins where it is looked for seems to be none.
            check_frequencies(spectra, has_failed=True)
            raise
        check_frequencies(spectra, has_failed=False)
        fitter = Fitter(spectra)
        fit = _sound_fit(fitter, progress)
        check_slips(fitter, fit)
        places = place_fits(fitter, fit)
        residual = float(np.sqrt(np.mean([place.residual**2 for place in places])))
        return Findings(alignment_of(fitter, fit), residual, places, notes_on(fitter, fit))


def _sound_fit(fitter: Fitter, progress: Progress) -> Fit:
    scans, drifts = range(len(fitter.spectra.samples)), drifts_between_scans(fitter.spectra)
    fits = [fitter.fit(scans, drifts, lambda done: progress("Aligning", done))]
    if not is_sound(fitter, fits[-1]):
        check_frequencies(fitter.spectra, has_failed=True)
    if not is_sound(fitter, fits[-1]) and drifts.any():
        # The feedthrough can also change by itself, as when a cable is moved.
        fits.append(fitter.fit(scans, 0 * drifts, lambda done: progress("Aligning without drift", done)))
    if not is_sound(fitter, fits[-1]):
        fits.append(fitter.fit(scans, drifts, lambda done: progress("Trying other strengths", done), True))
    if not is_sound(fitter, fits[-1]):
        raise explain_misfit(fitter, min(fits, key=lambda fit: float(np.sum(fit.residuals**2))), progress)
    return fits[-1]
