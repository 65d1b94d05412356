"""Fit a particle model to harmonics by least squares, with uncertainties, and explain a failure."""

import math
from dataclasses import dataclass, field, replace
from itertools import combinations, product

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.line_acquisition import SineDrive
from recon.scanner import Particles

FITTED_MODELS = "single", "lognormal", "brownian"
_SAMPLES = 2048
_WORST_MISFIT = 0.7
_POOR_MISFIT = 0.05
_CORRELATED = 0.95
_NAMES = {"diameter_m": "the diameter", "relaxation_s": "the relaxation time", "spread": "the spread"}
# The unknowns are ln of the diameter in nm, the relaxation time in periods, and the spread.
_LOWEST, _HIGHEST = np.array([0.0, 0.0, 0.0]), np.array([math.log(100), 2.0, 0.8])


@dataclass(frozen=True, eq=False)
class Harmonics:
    """What a spectrometer measured under one sine."""

    drive: SineDrive
    numbers: Array
    """1 is the fundamental."""
    values: Array
    """The Fourier coefficient of each harmonic: half its amplitude, with the phase of a cosine."""
    offset_t: float = 0.0
    is_voltage: bool = True
    """Whether the values are of the coil's voltage, and not of the moment."""
    name: str = "the measurement"


@dataclass(frozen=True, eq=False)
class ParticleFit:
    """Fitted particles, with the measured and modelled harmonics."""

    particles: Particles
    scale: float
    """The data over the model. For a voltage it is `Receiver.sensitivity_v_s`, for the sample."""
    measured: Harmonics
    modelled: Array
    uncertainties: dict[str, float] = field(default_factory=dict)
    """The standard error of each fitted key, if the residual is noise."""
    notes: tuple[str, ...] = ()

    @property
    def misfit(self) -> float:
        """The relative residual: |measured - modelled| / |measured|."""
        return float(
            np.linalg.norm(self.measured.values - self.modelled) / np.linalg.norm(self.measured.values)
        )

    def table(self) -> str:
        """The result as a `[scanner.particles]` table, with the uncertainties in comments."""
        particles = self.particles
        lines = ["[scanner.particles]", f'model = "{particles.model}"']
        lines += [
            f"{key} = {getattr(particles, key):.5g}  # +- {error:.2g}"
            for key, error in self.uncertainties.items()
        ]
        lines += [
            f"{key} = {getattr(particles, key)!r}  # assumed"
            for key in ("magnetisation_a_per_m", "temperature_k")
        ]
        return "\n".join(lines) + "\n"

    def summary(self) -> list[str]:
        """Sentences on how well the model fits, and on what the data leave open."""
        numbers = self.measured.numbers
        return [
            f"The model misses {self.misfit:.2%} of harmonics {numbers.min()} to {numbers.max()}.",
            *self.notes,
        ]


def fit_harmonics(measured: Harmonics, material: Particles, model: str = "single") -> ParticleFit:
    """Fit the diameter, the relaxation time and, for "lognormal", the spread.

    `material` gives the magnetisation and the temperature. Raises `InputError`, with the likely cause, if
    the model does not explain the data.
    """
    if model not in FITTED_MODELS:
        raise InputError(f"The model {model!r} cannot be fitted. Use one of {', '.join(FITTED_MODELS)}.")
    problem = _FitProblem(measured, material, model)
    if 2 * np.count_nonzero(measured.values) < len(problem.keys) + 2:
        raise InputError(
            _no_sample(measured)
            if len(measured.values) > 2
            else f"{measured.name} has too few harmonics. Give three or more."
        )
    values, jacobian = problem.solve()
    fit = problem.trial(values)
    if fit.misfit >= _WORST_MISFIT:
        raise InputError(_diagnose(measured, material))
    return _with_uncertainties(fit, problem, values, jacobian)


class _FitProblem:
    def __init__(self, measured: Harmonics, material: Particles, model: str) -> None:
        self._measured, self._model = measured, model
        self._material = material.model_dump(include={"magnetisation_a_per_m", "temperature_k"})
        self.keys = list(_NAMES)[: 3 if model == "lognormal" else 2]
        samples = max(_SAMPLES, 8 * int(measured.numbers.max()))
        phases = 2 * np.pi * np.arange(samples) / samples + measured.drive.phase_rad
        self._field_t = measured.offset_t + measured.drive.amplitude_t * np.sin(phases)
        self.period_s = 1 / measured.drive.frequency_hz

    def shape(self, values: Array) -> tuple[Particles, Array]:
        """Return the particles that the unknowns stand for, and their harmonics at a scale of 1."""
        # The Brownian equation has no solution at a time of exactly 0.
        lag = max(float(values[1]), 1e-9 * (self._model == "brownian"))
        chosen = zip(
            self.keys, [1e-9 * math.exp(values[0]), lag * self.period_s, *values[2:].tolist()], strict=True
        )
        particles = Particles.model_validate({"model": self._model, **self._material, **dict(chosen)})
        numbers = self._measured.numbers
        moment = np.fft.rfft(particles.periodic_moment(self._field_t, self.period_s), norm="forward")[numbers]
        return particles, moment * (2j * np.pi * numbers / self.period_s if self._measured.is_voltage else 1)

    def trial(self, values: Array) -> ParticleFit:
        particles, shape = self.shape(values)
        # The scale enters linearly, so it is solved for directly.
        scale = float(np.vdot(shape, self._measured.values).real / (np.vdot(shape, shape).real or 1.0))
        return ParticleFit(particles, scale, self._measured, scale * shape)

    def starts(self) -> list[Array]:
        sizes, spreads = np.log([8, 13, 19, 27, 40, 60]), [[0.1], [0.35]] if len(self.keys) > 2 else [[]]
        return [
            np.array([size, lag, *rest]) for size, lag, rest in product(sizes, (0.004, 0.04, 0.3), spreads)
        ]

    def solve(self) -> tuple[Array, Array]:
        """Return the best unknowns, and the Jacobian of the relative residual there."""
        from scipy.optimize import least_squares

        data, count = self._measured.values, len(self.keys)

        def residual(values: Array) -> Array:
            return np.asarray((self.trial(values).modelled - data) / np.linalg.norm(data)).view(float)

        start = min(self.starts(), key=lambda values: self.trial(values).misfit)
        # The median and the spread lie along a long, flat valley, so the stopping rule is tight.
        found = least_squares(
            residual, start, bounds=(_LOWEST[:count], _HIGHEST[:count]), x_scale=[1, 0.05, 0.3][:count],
            diff_step=1e-5, ftol=1e-10, xtol=1e-9, gtol=1e-14, max_nfev=80,
        )  # fmt: skip
        steps = 1e-5 * np.where(found.x > _HIGHEST[:count] - 1e-4, -1, 1)
        columns = [(residual(found.x + step) - found.fun) / step.sum() for step in np.diag(steps)]
        return found.x, np.array(columns).T


def _with_uncertainties(
    fit: ParticleFit, problem: _FitProblem, values: Array, jacobian: Array
) -> ParticleFit:
    keys, spare = problem.keys, len(jacobian) - len(values) - 1
    inverse = np.linalg.inv(jacobian.T @ jacobian + 1e-24 * np.eye(len(keys)))
    spreads = np.sqrt(np.abs(inverse.diagonal()))
    errors = (
        spreads * fit.misfit / math.sqrt(spare) * [fit.particles.diameter_m, problem.period_s, 1][: len(keys)]
    )
    notes = []
    for first, second in combinations(range(len(keys)), 2):
        if abs(correlation := inverse[first, second] / (spreads[first] * spreads[second])) > _CORRELATED:
            notes.append(
                f"{_NAMES[keys[first]].capitalize()} and {_NAMES[keys[second]]} trade off (correlation "
                f"{correlation:+.3f}), so use them only together."
            )
    at_limit = (values > _HIGHEST[: len(keys)] - 1e-3) | ((values < 1e-3) & (np.arange(len(keys)) == 0))
    notes += [
        f"{_NAMES[keys[n]].capitalize()} is at the limit of the search, so it is no measurement."
        for n in np.flatnonzero(at_limit)
    ]
    if fit.misfit > _POOR_MISFIT:
        notes.append(
            "That is a poor fit, so the uncertainties are too small. Try another model, and check the phase "
            "and the receive chain."
        )
    return replace(fit, uncertainties=dict(zip(keys, errors.tolist(), strict=True)), notes=tuple(notes))


def _no_sample(measured: Harmonics) -> str:
    return f"The harmonics of {measured.name} are no more than noise. Check that the sample was in place."


def _diagnose(measured: Harmonics, material: Particles) -> str:
    """Tell an empty holder from a wrong phase of the drive, and from a wrong receive chain."""
    powers, is_odd = np.abs(measured.values) ** 2, measured.numbers % 2 == 1
    # With no offset, particles give only odd harmonics.
    if is_odd.any() and not is_odd.all() and powers[is_odd].mean() < 4 * powers[~is_odd].mean():
        return _no_sample(measured)
    problem, turns_rad = _FitProblem(measured, material, "single"), np.radians(np.arange(-90, 90, 0.5))
    turned = measured.values * np.exp(-1j * np.outer(turns_rad, measured.numbers))
    shapes = [
        problem.shape(np.array([size, lag]))[1]
        for size in np.log(np.geomspace(8, 60, 16))
        for lag in (0, 0.01, 0.03)
    ]
    matches = np.abs((turned @ np.array([shape.conj() / np.linalg.norm(shape) for shape in shapes]).T).real)
    best = int(matches.max(axis=1).argmax())
    if matches.max() ** 2 > (1 - 0.2**2) * powers.sum():
        shift_s = turns_rad[best] / (2 * np.pi * measured.drive.frequency_hz)
        cure = (
            f"add {shift_s:.3g} to recon.corrections.trigger_shift_s"
            if measured.is_voltage
            else "count phases from the drive's cosine"
        )
        return (
            f"{measured.name} fits particles only if the drive's phase is about "
            f"{math.degrees(turns_rad[best]):+.0f} "
            f"degrees from the stated one. Correct the phase, or {cure}."
        )
    return (
        f"{measured.name} has a signal, but no particles give its harmonics at any phase of the drive. "
        f"Check the "
        "receive chain (scanner.receiver.chain_files)."
    )
