"""Response and noise maps for some settings, and their files."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import config
from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.files import open_image_writer
from recon.files.images.writing import check_image_output
from recon.files.outputs import atomic_output, check_output
from recon.methods.maps import Maps, compute_maps
from recon.methods.registry import imaged_scanner
from recon.scanner import Scanner
from scanner_drivers.simulation.settings import SimulatorSettings
from scanner_drivers.simulation.source import FrameSource, create_source

_QUIET = SimulatorSettings(phantom="points", noise_v=0, feedthrough_v=0, background=0)
_LEAST_PEAK, _AIMED_PEAK, _FULL_SCALE = 1000, 8000, 32767
_RANGINGS = 12


class _SimulatedPoint:
    """The simulator's point sample, at whichever gain makes good use of its 16 bits."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner, self._gain = scanner, 1 / _FULL_SCALE
        self._source: FrameSource | None = None

    def __call__(self, position_m: Vector3) -> Iterator[Array]:
        source = self._source = self._source or self._ranged()
        source.sample_m = position_m
        to_counts = (self._gain / self._scanner.receiver.gains[:, None]).astype(np.float32)
        return (source.render(step) * to_counts for step in range(self._scanner.trajectory.steps))

    def _ranged(self) -> FrameSource:
        for _ in range(_RANGINGS):
            receiver = self._scanner.receiver.replace(volts_per_count=(self._gain,))
            source = create_source(self._scanner.replace(receiver=receiver), _QUIET)
            source.sample_m = getattr(self._scanner.trajectory, "center_m", (0.0, 0.0, 0.0))
            peak = int(np.abs(source.render(0).astype(int)).max())
            if _LEAST_PEAK <= peak <= 1.5 * _AIMED_PEAK:
                return source
            self._gain *= 1e3 if peak >= _FULL_SCALE else max(peak, 1) / _AIMED_PEAK
        raise InputError("A point sample gives no signal in this scanner. Check its receiver and particles.")


def maps_of(settings: config.Settings, progress: Progress) -> Maps:
    return compute_maps(
        settings.scanner,
        settings.recon,
        _SimulatedPoint(imaged_scanner(settings.scanner, settings.recon)),
        progress,
    )


def map_paths(output: Path, inputs: Sequence[Path] = ()) -> list[Path]:
    """Where the response, the noise and the singular values go, once it is clear that they may."""
    cut = -len(check_image_output(output))
    stem, ending = output.name[:cut], output.name[cut:]
    paths = [
        output.with_name(f"{stem}-{name}") for name in (f"response{ending}", f"noise{ending}", "spectrum.csv")
    ]
    for path in paths:
        check_output(path, inputs)
    return paths


def save_maps(maps: Maps, settings: config.Settings, output: Path, inputs: Sequence[Path] = ()) -> list[Path]:
    """Beside `output` and in its format. Gives the files."""
    response, noise, spectrum = map_paths(output, inputs)
    text, writers = config.dumps(settings), []
    with ExitStack() as stack:
        for path, image in ((response, maps.response), (noise, maps.noise)):
            writer = open_image_writer(
                path, maps.grid, scanner=settings.scanner, settings_text=text, inputs=inputs
            )
            stack.enter_context(writer).write(image)
            writers.append(writer)
    written = [path for writer in writers for path in writer.paths]
    if (values := maps.singular_values) is None:
        return written
    numbers = np.arange(len(values))
    table = np.column_stack([numbers, values, numbers < (maps.kept or len(values))])
    with atomic_output(spectrum, inputs) as unfinished:
        np.savetxt(unfinished, table, "%d,%.7g,%d", header="index,singular_value,kept", comments="")
    return [*written, spectrum]
