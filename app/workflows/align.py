"""Align a scanner from scans of a small sample at known places, in memory or in files."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from app.workflows.mismatches import outranked_warning
from config import Settings
from config.documents import Overrides, as_document, override, parse
from config.loading import check
from config.scans import open_with_settings, settings_spans
from recon.alignment.changes import Change, changes_between
from recon.alignment.errors import PlaceError
from recon.alignment.fields import fields_of
from recon.alignment.finding import find_alignment
from recon.alignment.frames import mean_volts
from recon.alignment.places import check_places, in_millimetres, suggested_places
from recon.alignment.result import PlaceFit
from recon.alignment.sharpening import sharper_wiener_noise
from recon.alignment.spectra import Sample
from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.progress import Progress, silent
from recon.files import Scan, open_scan
from recon.scanner import Scanner
from scanner_drivers.digitizer import Origin
from scanner_drivers.replay import Replay

__all__ = ["Aligned", "Placement", "align", "align_scans", "check_places", "suggested_places"]

# More frames would gain little against the noise, and blur the mean if the phases drift.
_MOST_FRAMES = 64
_AT_HINT = " Each --at is in metres."
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Placement:
    """Frames of a small sample at one place.

    Attributes
    ----------
    place_m : (x, y, z)
        Where the sample was, in metres.
    frames : sequence of Frame
        At least one for each step of the trajectory. Their `background` is subtracted.
    name : str
        What messages call it.
    """

    place_m: Vector3
    frames: Sequence[Frame]
    name: str = ""


@dataclass(frozen=True, eq=False)
class Aligned:
    """The outcome of an alignment.

    Attributes
    ----------
    settings : Settings
        The whole configuration. Only `scanner.alignment` differs from the one given, and
        `recon.wiener_noise` where its default would blur the sample off its place.
    changes : tuple of Change
        Each figure of the scanner that changed.
    residual : float
        The norm of what the model misses, over that of the signal.
    places : tuple of PlaceFit
        For each scan, the error of its place, and model and measurement for a plot.
    notes : tuple of str
        Warnings to show to the user.
    """

    settings: Settings
    changes: tuple[Change, ...]
    residual: float
    places: tuple[PlaceFit, ...]
    notes: tuple[str, ...]

    def summary(self) -> list[str]:
        """The report, as lines of plain text."""
        fields = fields_of(self.settings.scanner)
        places = [
            f"  {place.name} at {in_millimetres(np.array(place.given_m), fields)}: "
            f"error {1e3 * place.error_m:.2f} mm, residual {place.residual:.1%}"
            for place in self.places
        ]
        changes = [f"  {change}" for change in self.changes] or ["  nothing"]
        return ["Changed:", *changes, "Places:", *places, f"Residual: {self.residual:.1%}", *self.notes]

    def facts(self) -> dict[str, Any]:
        """The report, as values that JSON can hold."""
        places = [
            {
                "scan": place.name,
                "at_m": list(place.given_m),
                "found_m": list(place.found_m),
                "error_mm": 1e3 * place.error_m,
                "residual": place.residual,
            }
            for place in self.places
        ]
        return {
            "changes": [asdict(change) for change in self.changes],
            "residual": self.residual,
            "places": places,
            "notes": list(self.notes),
            "alignment": self.settings.scanner.alignment.model_dump(mode="json"),
        }


def align(
    settings: Settings,
    placements: Sequence[Placement],
    progress: Progress = silent,
    *,
    background: Sequence[Frame] = (),
) -> Aligned:
    """Find how a scanner differs from its design, from frames in memory.

    Parameters
    ----------
    settings : Settings
        Those that the frames were acquired with.
    placements : sequence of Placement
        Three or more, not on one line, in the order they were acquired.
    progress : callable, optional
        Called with a label and the fraction done. It may raise `Cancelled`.
    background : sequence of Frame, optional
        Frames of the empty bore, in place of the backgrounds that the placements' frames carry.

    Raises
    ------
    InputError
        If the places or the frames cannot give a true alignment. It names the cause and the cure.
    """
    scanner = settings.scanner
    check_places(scanner, [placement.place_m for placement in placements])
    empty = mean_volts("The empty bore", background, scanner, False) if background else None
    samples = [
        _sample(placement.name or f"Placement {number}", placement.place_m, placement.frames, scanner, empty)
        for number, placement in enumerate(placements, start=1)
    ]
    return _aligned(settings, samples, progress)


def align_scans(
    paths: Sequence[Path],
    places_m: Sequence[Vector3],
    source: str | Path | None = None,
    *overrides: Overrides,
    background: Path | None = None,
    progress: Progress = silent,
) -> Aligned:
    """Find how a scanner differs from its design, from stored scans.

    Parameters
    ----------
    paths : sequence of Path
        One scan for each place, in the order they were acquired.
    places_m : sequence of (x, y, z)
        Where the sample was in each, in metres.
    source : str or Path, optional
        A preset or a configuration file, laid over what the scans say of their scanner.
    *overrides
        Single settings, as for `config.load`.
    background : Path, optional
        A scan of the empty bore, in place of the scans' own background frames.
    progress : callable, optional
        As for `align`.
    """
    if len(paths) != len(places_m) or not paths:
        raise InputError(
            f"There are {len(paths)} scans and {len(places_m)} places. Give one --at for each scan, in order."
        )
    samples, designs, note = [], [], ""
    for number, (path, place_m) in enumerate(zip(paths, places_m, strict=True)):
        progress("Reading the scans", number / len(paths))
        scan, settings = open_with_settings(path, source, *overrides)
        with scan:
            # A recording may have changed its settings on the way; its last stretch is the one used.
            span = settings_spans(scan, source, *overrides)[-1]
            settings, scanner = span.settings, span.settings.scanner
            if source is None and scan.settings_text:
                settings = _with_recorded_devices(settings, scan, overrides)
            designs.append(settings)
            if number == 0:
                check_places(scanner, places_m)
                if warning := outranked_warning(scanner, scan, *overrides):
                    _log.warning("%s", warning)
            note = note or _header_note(scan, scanner)
            _check_same_design(path, settings, paths[0], designs[0])
            replay = Replay(scan)
            replay.background_timing = settings.recon.corrections.background_timing
            used = span.frames[: max(_MOST_FRAMES, 4 * scanner.trajectory.steps)]
            if background:
                with open_scan(
                    background, settings.recon.files.replace(background_frames=()), scanner
                ) as empty:
                    replay.use_background(empty)
            samples.append(_sample(str(path), place_m, [replay.frame(n) for n in used], scanner, None))
    try:
        aligned = _aligned(designs[-1], samples, progress)
    except InputError as error:
        raise InputError(f"{error}{_AT_HINT * isinstance(error, PlaceError)}{note}") from None
    settings = aligned.settings
    if settings.digitizer.origin is Origin.SIMULATION and not settings.simulator.hidden_errors:
        note = "To image live with it, describe your device in [digitizer]; it now names the simulator."
        return replace(aligned, notes=(*aligned.notes, note))
    return aligned


def _with_recorded_devices(settings: Settings, scan: Scan, overrides: Sequence[Overrides]) -> Settings:
    """Reconstruction needs no digitizer or robot of a recording, but a whole configuration does."""
    recorded = parse(scan.settings_text or "", f"The settings in {scan.path}")
    own = {table: as_document(settings)[table] for table in ("format_version", "scanner", "recon")}
    try:
        return check(override(recorded, *overrides) | own)
    except InputError as error:
        raise InputError(f"The settings in {scan.path}: {error} Or name yours with --config.") from None


def _sample(
    name: str, place_m: Vector3, frames: Sequence[Frame], scanner: Scanner, empty: Array | None
) -> Sample:
    volts = mean_volts(name, frames, scanner)
    last_sweep = frames[-scanner.trajectory.steps :]
    carried = [Frame(frame.background, frame.number) for frame in last_sweep if frame.background is not None]
    if empty is None and carried:
        empty = mean_volts(f"The background of {name}", carried, scanner, needs_all_steps=False)
    x, y, z = map(float, place_m)
    return Sample(name, (x, y, z), volts, empty)


def _header_note(scan: Scan, scanner: Scanner) -> str:
    """A header may hold mere design values, so that it differs matters only if the fit fails."""
    stated, configured = (sorted(side.trajectory.drive_frequencies_hz) for side in (scan.scanner, scanner))
    if not stated or (len(stated) == len(configured) and np.allclose(stated, configured, 1e-6)):
        return ""
    one, other = (", ".join(f"{value:.7g}" for value in side) for side in (stated, configured))
    return f" {scan.path} states drive frequencies of {one} Hz, not the configured {other} Hz."


def _check_same_design(path: Path, settings: Settings, first_path: Path, first: Settings) -> None:
    ours, theirs = settings.scanner, first.scanner
    for key in ("sample_rate_hz", "frame_shape", "periods", "stored_bins", "trigger_s", "trajectory"):
        if getattr(ours, key) != getattr(theirs, key):
            raise InputError(
                f"{path} and {first_path} differ in their scanner's {key}. "
                "Take all scans with the same settings."
            )


def _aligned(settings: Settings, samples: Sequence[Sample], progress: Progress) -> Aligned:
    findings = find_alignment(settings.scanner, settings.recon.corrections, samples, progress)
    scanner = settings.scanner.replace(alignment=findings.alignment)
    changes = changes_between(settings.scanner, scanner)
    recon, notes = settings.recon, findings.notes
    if noise := sharper_wiener_noise(scanner, recon, samples, progress):
        changes += (Change("deconvolution's wiener_noise", recon.wiener_noise, noise),)
        recon = recon.replace(wiener_noise=noise)
    progress("Aligned", 1.0)
    if settings.recon.matrix.file and scanner.trajectory.encoding != "line":
        notes += (
            f"The measured matrix {settings.recon.matrix.file} holds the scanner as it was then, so the "
            "alignment does not apply to images made with it.",
        )
    return Aligned(
        settings.replace(scanner=scanner, recon=recon), changes, findings.residual, findings.places, notes
    )
