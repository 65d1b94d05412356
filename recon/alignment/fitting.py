"""The fit: a search of all phases with a blurred model, then least squares from coarse to fine."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from recon.alignment.fields import Values
from recon.alignment.model import WeightedModel, fits_chain, starting_values
from recon.alignment.refinement import Free, refine
from recon.alignment.search import PhaseSearch
from recon.alignment.spectra import Spectra
from recon.core.arrays import Array

Report = Callable[[float], None]
"""Called with the fraction done. It may raise to end the work."""

# The blurred model's Langevin argument at the edge of the view. A point is then a sixth of the view wide.
_BLURRED_REACH = 12.0
_COARSE_HARMONICS = 10
_CANDIDATES = 5
_OTHER_STRENGTHS = np.log([1.0, 0.68, 1.45])
_OTHER_RESONANCES = np.log([6.0, 14.0, 35.0])
_GOOD_COARSE_RESIDUAL = 0.3
_MOST_DRIFT_RAD = 1.0
_MOST_TRIED_PLACES = 2000


@dataclass(frozen=True, eq=False)
class Fit:
    """The values that fit some scans near their given places.

    The places are fitted too, as no sample is placed exactly. What a change of the scanner could explain just
    as well, such as a shift of all of them, is put down to the scanner.
    """

    values: Values
    residuals: Array
    """(scans,): what the model misses, as a fraction of the signal."""
    given_m: Array
    """(scans, 3)."""

    @property
    def found_m(self) -> Array:
        return 1e-3 * self.values["places"]

    @property
    def errors_m(self) -> Array:
        return np.asarray(np.linalg.norm(self.found_m - self.given_m, axis=1))


class Fitter:
    """Fits all scans or some of them. It keeps the models that the fits share."""

    def __init__(self, spectra: Spectra) -> None:
        self.spectra, self.fields = spectra, spectra.fields
        self.start = starting_values(spectra)
        self.fine = WeightedModel(spectra, np.inf, 3000, 0.1)
        blur = np.log(_BLURRED_REACH * self.fine.field_scale_t(0) / self.fields.amplitudes_t.min()) / 3
        self._blurred = {"diameter": np.array([np.clip(blur, -0.9, 0.0)])}
        lowest_hz = spectra.bins[0] * spectra.bin_width_hz
        highest_hz = max(_COARSE_HARMONICS * spectra.drives_hz.max(), 2 * lowest_hz)
        self._coarse = WeightedModel(spectra, highest_hz, 1000, 0.0)
        self._search = PhaseSearch(self._coarse, self.start | self._blurred)

    def fit(self, scans: Sequence[int], drifts: Array, report: Report, is_wide: bool = False) -> Fit:
        """Fit these scans. A wide search also tries drives that are far stronger or weaker than designed."""
        start = self.start | {"drifts": drifts}
        candidates = self._candidates(start, scans, is_wide, lambda done: report(0.3 * done))
        tried = []
        for number, values in enumerate(candidates):
            report(0.3 + 0.3 * number / len(candidates))
            values, _ = refine(self._coarse, values, start, self._free(scans, 0), scans, 5)
            tried.append(refine(self._coarse, values, start, self._free(scans, 1), scans, 6))
        values = self._with_found_drifts(min(tried, key=lambda pair: pair[1])[0], start, scans)
        report(0.6)
        values, _ = refine(self._coarse, values, start, self._free(scans, 2), scans, 15)
        report(0.7)
        values = self._with_best_resonances(values, start, scans)
        report(0.8)
        values, _ = refine(self.fine, values, start, self._free(scans, 2), scans, 25)
        report(0.95)
        residuals = np.zeros(len(values["places"]))
        residuals[list(scans)] = self.fine.residuals(values, scans)
        return Fit(values, residuals, 1e-3 * start["places"])

    def best_score(self) -> float:
        """The part of the signal's power that the blurred design explains, at its best phases."""
        scans = range(len(self.spectra.scans))
        return self._search.peaks(self.start | self._blurred, scans)[0][0] / len(scans)

    def locate(self, values: Values, scan: int, report: Report) -> tuple[Array, float]:
        """Where in the whole view a scan shows the sample, in metres, and the residual there."""
        fields, blurred = self.fields, values | self._blurred
        steps = np.ceil(1.1 * fields.extent_m[fields.scanned] / self._pitch_m()).astype(int)
        fractions = np.zeros((steps.prod(), 3))
        fractions[:, fields.scanned] = list(itertools.product(*(np.linspace(-0.55, 0.55, n) for n in steps)))
        places = 1e3 * (fields.center_m + fractions * fields.extent_m)
        response = self._coarse.response(values) * self._coarse.weights[scan] * values["gains"][:, None]
        scores = np.zeros(len(places))
        for number, place in enumerate(places):
            report(number / len(places))
            model = self._coarse.moments(_moved(blurred, scan, place), scan) * response
            scores[number] = np.vdot(model, self._coarse.measured[scan]).real / (
                np.linalg.norm(model) + 1e-300
            )
        place_m, _ = self._nearby_place(self._coarse, _moved(blurred, scan, places[scores.argmax()]), scan)
        return self._nearby_place(self.fine, _moved(values, scan, 1e3 * place_m), scan)

    def slips(self, fit: Fit) -> tuple[Array, float]:
        """The phase (drives,) that each drive gains in a period, and the part of the misfit then left."""
        scans = range(len(fit.residuals))
        before = np.sum(self.fine.differences(fit.values, scans) ** 2)
        free = {"slips": True, "phases": True, "diameter": True}
        values, after = refine(self.fine, fit.values, None, free, scans, 8)
        return values["slips"], float(after / max(before, 1e-30))

    def _pitch_m(self) -> float:
        extent_m = self.fields.extent_m[self.fields.scanned]
        width_m = self.fine.field_scale_t(self._blurred["diameter"][0]) / self.fields.gradient_t_per_m
        least_m = (extent_m.prod() / _MOST_TRIED_PLACES) ** (1 / len(extent_m))
        return float(max(min(1.5 * width_m, extent_m.min() / 12), least_m))

    def _candidates(self, start: Values, scans: Sequence[int], is_wide: bool, report: Report) -> list[Values]:
        variants = self.fields.variants()
        if is_wide:
            choices = [_OTHER_STRENGTHS if is_free else [0.0] for is_free in self._is_free_drive()]
            # In 3D there would be too many mixes; all three drives are then taken to be off alike.
            mixes = itertools.product(*choices) if len(choices) < 3 else zip(*choices, strict=True)
            variants = [variant | {"strengths": np.array(mix)} for mix in mixes for variant in variants]
        peaks = []
        for number, variant in enumerate(variants):
            report(number / len(variants))
            peaks += self._search.peaks(start | self._blurred | variant, scans)
        peaks.sort(key=lambda peak: -peak[0])
        return [values for score, values in peaks[:_CANDIDATES] if score > 0.4 * peaks[0][0]] or [peaks[0][1]]

    def _is_free_drive(self) -> Array:
        return ~np.isin(np.arange(len(self.fields.names)), self.fields.fixed_drives)

    def _free(self, scans: Sequence[int], stage: int) -> Free:
        """What may change: in stage 0 the geometry, in 1 also the particles, and in 2 everything."""
        free: dict[str, Array | bool] = dict.fromkeys(("phases", *self.fields.unknowns), True)
        free["strengths"] = self._is_free_drive()
        # The last scan sets the unit of amount and the phases; the others are relative to it.
        others = np.isin(np.arange(len(self.spectra.scans)), scans[:-1])
        if stage > 0:
            free |= {"diameter": True, "relaxation": True, "amounts": others}
            free |= {"high_pass": fits_chain(self.spectra)}
            free["delays"] = (np.arange(len(self.spectra.channels)) > 0) & (
                not self.spectra.scanner.receiver.chain_corrected
            )
        if stage > 1:
            free |= dict.fromkeys(("resonance", "quality"), fits_chain(self.spectra))
            is_fitted = np.isin(np.arange(len(others)), scans)
            free["places"] = is_fitted[:, None] & (self.fields.extent_m > 0)
            free["drifts"] = others[:, None] & self._is_free_drive()
        return free

    def _with_found_drifts(self, values: Values, start: Values, scans: Sequence[int]) -> Values:
        """If the scans do not agree, look for each one's own phases, which the feedthrough may not tell."""
        if self._coarse.residuals(values, scans).max() < _GOOD_COARSE_RESIDUAL:
            return values
        drifts, limits_rad = values["drifts"].copy(), _MOST_DRIFT_RAD * self._is_free_drive()
        fresh = values | self._blurred | {"amounts": start["amounts"]}
        for scan in scans:
            drifts[scan] += self._search.drift(fresh, scan, limits_rad)
        shift = drifts[scans[-1]] - values["drifts"][scans[-1]]
        fresh |= {"phases": values["phases"] + shift, "drifts": drifts - shift}
        free = self._free(scans, 2)
        tried = [
            refine(self._coarse, some, start | {"drifts": some["drifts"]}, free, scans, 8)
            for some in (values, fresh)
        ]
        return min(tried, key=lambda pair: pair[1])[0]

    def _with_best_resonances(self, values: Values, start: Values, scans: Sequence[int]) -> Values:
        """A resonance above the coarse band is still unknown, and a sharp one is found only from nearby."""
        if not fits_chain(self.spectra):
            return values
        free = dict.fromkeys(("high_pass", "resonance", "quality", "delays"), True)
        channels = len(self.spectra.channels)
        guesses = [
            values | {"resonance": np.full(channels, resonance), "quality": np.zeros(channels)}
            for resonance in np.log(self.spectra.drives_hz.max()) + _OTHER_RESONANCES
        ]
        tried = [refine(self.fine, guess, start, free, scans, 8)[0] for guess in (values, *guesses)]
        misses = []
        for some in tried:
            pairs = zip(self.fine.predict(some, scans)[0], scans, strict=True)
            misses.append(
                sum((np.abs(model - self.fine.measured[n]) ** 2).sum(axis=(0, 2)) for model, n in pairs)
            )
        best = np.argmin(misses, axis=0)
        values = values | {
            name: np.array([tried[choice][name][channel] for channel, choice in enumerate(best)])
            for name in free
        }
        # A delay that all channels share is a change of the phases.
        shared = values["delays"][0]
        phases = values["phases"] - 2e-6 * np.pi * self.spectra.drives_hz * shared
        return values | {"delays": values["delays"] - shared, "phases": phases}

    def _nearby_place(self, model: WeightedModel, values: Values, scan: int) -> tuple[Array, float]:
        mask = np.zeros(values["places"].shape, bool)
        mask[scan, self.fields.scanned] = True
        moved, _ = refine(model, values, None, {"places": mask}, [scan], 15)
        return 1e-3 * moved["places"][scan], float(model.residuals(moved, [scan])[0])


def _moved(values: Values, scan: int, place_mm: Array) -> Values:
    places = values["places"].copy()
    places[scan] = place_mm
    return values | {"places": places}
