"""The plot of an alignment: model against measurement, and the places."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from app.workflows.align import Aligned
from recon.alignment.fields import fields_of
from recon.core.errors import InputError
from recon.files.outputs import atomic_output, check_output

_MOST_CHANNELS = 4


def check_plot_path(path: Path, inputs: Sequence[Path] = ()) -> None:
    """Raise InputError unless a plot can be written there."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"The ending of {path} names no format for a plot. Use .png, .svg or .pdf.")
    check_output(path, inputs)


def save_alignment_plot(aligned: Aligned, path: Path) -> None:
    """Write one row for each scan with its signals, beside a map of the given and the found places."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    places, fields = aligned.places, fields_of(aligned.settings.scanner.as_built)
    channels = np.flatnonzero(places[0].measured.any(axis=1))[:_MOST_CHANNELS]
    figure = Figure(figsize=(4.5 + 5 * len(channels), 0.6 + 2.1 * len(places)), layout="constrained")
    grid = figure.add_gridspec(len(places), len(channels) + 1)
    for row, place in enumerate(places):
        for column, channel in enumerate(channels):
            axes = figure.add_subplot(grid[row, column])
            times_us = 1e6 * (place.times_s - place.times_s[0])
            axes.plot(times_us, 1e3 * place.measured[channel], label="Measured")
            axes.plot(times_us, 1e3 * place.modelled[channel], "--", label="Model")
            title = f"{row + 1}: {Path(place.name).name}, channel {channel + 1}"
            axes.set_title(title, fontsize="medium", parse_math=False)
            axes.set(xlabel="Time (µs)" if place is places[-1] else "", ylabel="Signal (mV)")
            if row == column == 0:
                axes.legend(loc="upper right", fontsize="small")
    axes = figure.add_subplot(grid[:, -1], xlabel="x (mm)", ylabel="y (mm)", aspect="equal", title="Places")
    left, bottom, _ = 1e3 * (fields.center_m - fields.extent_m / 2)
    width, height, _ = 1e3 * fields.extent_m
    axes.add_patch(Rectangle((left, bottom), width, height, fill=False, color="0.6"))
    given, found = (
        1e3 * np.array([getattr(place, key) for place in places]) for key in ("given_m", "found_m")
    )
    axes.plot(given[:, 0], given[:, 1], "o", fillstyle="none", markersize=10, label="Given")
    axes.plot(found[:, 0], found[:, 1], "+", label="Found")
    for number, (place, (x, y, _)) in enumerate(zip(places, given, strict=True), start=1):
        label = f"{number}: {1e3 * place.error_m:.2f} mm"
        axes.annotate(label, (x, y), (0, 9), textcoords="offset points", ha="center", fontsize="small")
    axes.legend(fontsize="small", loc="lower left")
    figure.suptitle(f"Alignment: the model misses {aligned.residual:.1%} of the signal")
    with atomic_output(path, aligned.settings.input_files) as unfinished:
        figure.savefig(unfinished, format=path.suffix.lower()[1:], dpi=110)
