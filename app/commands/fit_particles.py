"""The `fieldfree fit-particles` command."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from app.commands import options
from app.terminal import say
from config.scans import open_with_settings
from recon.core.errors import InputError
from recon.files.outputs import atomic_output, check_output
from recon.methods.field_free_line.particle_fit import ParticleFit, fit_particles

_PLOT_FORMATS = ("png", "svg", "pdf")
_PLOT_SAMPLES = 1000


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A spectrometer's scan or hybrid calibration.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON, and plot only with --plot.")] = False,
    plot: Annotated[
        Path | None,
        Option("-o", "--plot", metavar="OUT", help=".png, .svg or .pdf. If left out, NAME-fit.png here."),
    ] = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Fit the particles' core diameter and relaxation time to the signal at zero offset."""
    if plot and plot.suffix.lower()[1:] not in _PLOT_FORMATS:
        raise InputError(f"The ending of {plot} names no format for a plot. Use .png, .svg or .pdf.")
    scan, settings = open_with_settings(file, config, {"recon.matrix.file": None}, assignments or [])
    inputs = [file, *settings.input_files]
    with scan:
        if plot:
            check_output(plot, inputs)
        fit = fit_particles(scan, settings.scanner, settings.recon.corrections, settings.recon.line.harmonics)
    particles = fit.particles
    if as_json:
        result = particles.model_dump() | {"sensitivity_v_s": fit.sensitivity_v_s, "misfit": fit.misfit}
        print(json.dumps(result, indent=2))
    else:
        say(f"diameter_m = {particles.diameter_m:.4g}")
        say(f"relaxation_s = {particles.relaxation_s:.4g}")
        say(
            f"The model misses {fit.misfit:.1%} of harmonics {fit.harmonics[0]} to {fit.harmonics[-1]}. It "
            f"assumes {particles.magnetisation_a_per_m / 1e3:g} kA/m and {particles.temperature_k:g} K."
        )
        plot = plot or Path(f"{file.stem}-fit.png")
    if plot:
        _plot(fit, plot, inputs)
        if not as_json:
            say(f"Wrote the plot to {plot}.")


def _plot(fit: ParticleFit, path: Path, inputs: list[Path]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    signal, spectrum = figure.subplots(1, 2)
    cycles = np.linspace(0, 1, _PLOT_SAMPLES)
    waves = 2 * np.exp(2j * np.pi * cycles[:, None] * fit.harmonics)
    times_us = cycles / fit.drive.frequency_hz * 1e6
    for label, values, line, mark in (("Measured", fit.measured, "-", "o"), ("Fit", fit.modelled, "--", "x")):
        signal.plot(times_us, (waves @ values).real, line, label=label)
        spectrum.semilogy(fit.harmonics, 2 * np.abs(values), mark, markersize=4)
    signal.set(xlabel="Time (µs)", ylabel="Signal without the fundamental (V)")
    signal.legend()
    amplitudes = 2 * np.abs(fit.measured)
    least = max(amplitudes.min() / 2, amplitudes.max() * 1e-7)
    spectrum.set(xlabel="Harmonic", ylabel="Amplitude (V)", ylim=(least, 2 * amplitudes.max()))
    particles = fit.particles
    figure.suptitle(
        f"Core diameter {particles.diameter_m * 1e9:.2f} nm, relaxation {particles.relaxation_s * 1e6:.3f} µs"
    )
    with atomic_output(path, inputs) as unfinished:
        figure.savefig(unfinished, format=path.suffix.lower()[1:], dpi=120)
