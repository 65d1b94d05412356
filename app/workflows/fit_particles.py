"""Fit a particle model to a spectrometer's scan or table, and plot the result."""

import math
from pathlib import Path

import numpy as np

import config
from config.documents import Overrides
from config.preset_list import DEFAULT_PRESET
from config.scans import open_with_settings
from recon.core.errors import InputError
from recon.files.harmonic_table import TABLE_ENDINGS, read_harmonics
from recon.files.line_acquisition import SineDrive
from recon.files.outputs import atomic_output
from recon.methods.particle_fit.fitting import Harmonics, ParticleFit, fit_harmonics
from recon.methods.particle_fit.scans import scan_harmonics
from recon.spectrum.settings import Corrections

PLOT_FORMATS = "png", "svg", "pdf"
_PLOT_SAMPLES = 1000


def fit_file(
    path: Path,
    source: str | None,
    overrides: Overrides,
    model: str | None = None,
    frequency_hz: float | None = None,
    amplitude_t: float | None = None,
) -> tuple[ParticleFit, config.Settings]:
    """Fit a scan or, given its drive, a table of harmonics. Without `model`, it is the configured one."""
    if frequency_hz is None and amplitude_t is None and (source or path.suffix.lower() not in TABLE_ENDINGS):
        scan, settings = open_with_settings(path, source, {"recon.matrix.file": None}, overrides)
        with scan:
            measured = scan_harmonics(
                scan, settings.scanner, settings.recon.corrections, settings.recon.line.harmonics
            )
    else:
        settings = config.load(source or DEFAULT_PRESET, overrides)
        measured = _table_harmonics(path, frequency_hz, amplitude_t, settings.recon.corrections)
    material = settings.scanner.particles
    return fit_harmonics(measured, material, model or material.model), settings


def _table_harmonics(
    path: Path, frequency_hz: float | None, amplitude_t: float | None, corrections: Corrections
) -> Harmonics:
    if path.suffix.lower() not in TABLE_ENDINGS:
        raise InputError(
            f"{path} states its own drive. Leave out --frequency and --amplitude, which are for tables."
        )
    if frequency_hz is None or amplitude_t is None or not 0 < frequency_hz < math.inf or not amplitude_t > 0:
        raise InputError(
            f"A table such as {path} needs its drive. Give --frequency in Hz and --amplitude in tesla, "
            f"above 0."
        )
    if amplitude_t >= 1:
        raise InputError(f"--amplitude is {amplitude_t:g} tesla. Give 20 mT as 0.02.")
    numbers, values = read_harmonics(path)
    values = values / 2 * np.exp(-2j * np.pi * numbers * frequency_hz * corrections.trigger_shift_s)
    # A table counts from the drive's cosine.
    return Harmonics(
        SineDrive(0, frequency_hz, amplitude_t, np.pi / 2), numbers, values, is_voltage=False, name=str(path)
    )


def plot_fit(fit: ParticleFit, path: Path, inputs: list[Path]) -> None:
    """Draw the measured and the fitted signal and spectrum, in the format of the path's ending."""
    from matplotlib.figure import Figure

    figure, measured = Figure(figsize=(10, 4), layout="constrained"), fit.measured
    signal, spectrum = figure.subplots(1, 2)
    cycles = np.linspace(0, 1, _PLOT_SAMPLES)
    waves = 2 * np.exp(2j * np.pi * cycles[:, None] * measured.numbers)
    times_us = cycles / measured.drive.frequency_hz * 1e6
    for label, values, line, mark in (
        ("Measured", measured.values, "-", "o"),
        ("Fit", fit.modelled, "--", "x"),
    ):
        signal.plot(times_us, (waves @ values).real, line, label=label)
        spectrum.semilogy(measured.numbers, 2 * np.abs(values), mark, markersize=4)
    what, unit = ("Signal", "V") if measured.is_voltage else ("Moment", "a.u.")
    signal.set(
        xlabel="Time (µs)",
        ylabel=f"{what}{' without the fundamental' * (1 not in measured.numbers)} ({unit})",
    )
    signal.legend()
    amplitudes = 2 * np.abs(measured.values)
    least = max(amplitudes.min() / 2, amplitudes.max() * 1e-7)
    spectrum.set(xlabel="Harmonic", ylabel=f"Amplitude ({unit})", ylim=(least, 2 * amplitudes.max()))
    particles = fit.particles
    spread = f", spread {particles.spread:.3f}" * (particles.model == "lognormal")
    figure.suptitle(
        f"Core diameter {particles.diameter_m * 1e9:.2f} nm{spread}, relaxation "
        f"{particles.relaxation_s * 1e6:.3f} µs ({particles.model})"
    )
    with atomic_output(path, inputs) as unfinished:
        figure.savefig(unfinished, format=path.suffix.lower()[1:], dpi=120)
