"""`fieldfree view`: saved images in the viewer's window."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from recon.core.errors import InputError
from recon.files import open_images
from viewer3d.viewer import missing_display
from viewer3d.volume import Volume

UNTIMED_RATE_HZ = 10.0


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Images as .mdf, .npy, .mat, .cfl or NIfTI.")],
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Frames a second. By default, the scan's own rate.")
    ] = None,
    tracer: Annotated[int, typer.Option(metavar="N", help="Which of several tracers, from 1.")] = 1,
    array: Annotated[str, typer.Option(metavar="NAME", help="The variable of a .mat file.")] = "",
    axes: Annotated[
        str,
        typer.Option(metavar="LETTERS", help="Its axes: x, y, z, t (frames), c (tracers); by default so."),
    ] = "",
) -> None:
    """Play saved images or volumes, with a time slider."""
    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f"--rate is {rate:g}. Give a positive number of frames a second.")
    with open_images(file, array, axes) as images:
        if not 1 <= tracer <= images.tracers:
            raise InputError(f"--tracer is {tracer}, but {file} holds {images.tracers}. Count from 1.")
        if reason := missing_display():
            raise InputError(f"{reason} Without a window, 'fieldfree recon' can write a .png.")

        def read(index: int) -> Volume:
            values = images[index]
            caption = [f"Frame {index + 1} of {len(images)}"]
            if images.interval_s:
                caption.append(f"{index * images.interval_s:.3f} s")
            if images.tracers > 1:
                values = values[tracer - 1]
                caption.append(f"tracer {tracer} of {images.tracers}")
            if np.iscomplexobj(values):
                values = np.abs(values)
                caption.append("magnitude")
            return Volume(values, images.grid.extent_m, images.grid.center_m, ", ".join(caption))

        try:
            from viewer3d.player import play
            from viewer3d.raycaster import OpenGLError
        except ImportError as error:
            raise InputError(
                f"The window cannot load ({error}). Start it as 'python run.py view FILE', "
                "which installs or names what is missing."
            ) from error
        own_rate = 1 / images.interval_s if images.interval_s else UNTIMED_RATE_HZ
        try:
            play(f"{file.name} - fieldfree", read, len(images), rate or own_rate)
        except OpenGLError as error:
            raise InputError(f"{file} holds volumes. {error}") from error
