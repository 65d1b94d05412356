"""What a user asks to have imaged, and the settings that this adds up to."""

import difflib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

import config
from app.workflows import mismatches
from config.documents import Overrides, source_name
from config.preset_list import DEFAULT_PRESET
from config.scans import open_with_settings
from recon.core.errors import InputError
from recon.files import Scan
from recon.scanner.k_space.trajectory import UNKNOWN_RATE_HZ
from scanner_drivers.frame_choice import FrameChoice
from scanner_drivers.replay import Replay

_log = logging.getLogger(__name__)

FileName = str | os.PathLike[str]
Source = FileName | config.Settings
"""A preset's name, a TOML file, or loaded settings."""


class ImagingOptions(TypedDict, total=False):
    """The options that `fieldfree.reconstruct` describes. None leaves a setting as it is."""

    system_matrix: FileName | Scan | None
    method: str | None
    relative_lambda: float | str | None
    min_frequency_hz: float | None
    max_frequency_hz: float | None
    snr: float | None
    weighting: str | None
    nonnegative: bool | None
    b0: FileName | None
    coils: FileName | None
    trajectory: FileName | None
    select: slice | str | int | None
    average: int | str | None
    overrides: Overrides | None


_KEYS = {
    "system_matrix": "recon.matrix.file",
    "method": "recon.method",
    "relative_lambda": "recon.relative_lambda",
    "min_frequency_hz": "recon.corrections.min_frequency_hz",
    "max_frequency_hz": "recon.corrections.max_frequency_hz",
    "snr": "recon.matrix.snr",
    "weighting": "recon.matrix.weighting",
    "nonnegative": "recon.nonnegative",
}


def as_path(file: FileName | Scan) -> Path:
    """The path of a file that is named or already open."""
    if isinstance(file, Scan):
        return file.path
    if not isinstance(file, str | os.PathLike):
        raise InputError(
            f"A file's name is needed, not a value of type {type(file).__name__}. For arrays in memory, use "
            "fieldfree.solve or recon.prepare, or save them as .npy."
        )
    return Path(file).expanduser()


def as_source(source: Source) -> str | Path | config.Settings:
    """Keep text as text, since only text can name a preset."""
    if not isinstance(source, str | os.PathLike | config.Settings):
        raise InputError(
            f"A configuration is a preset's name, a TOML file or Settings, not a {type(source).__name__}. "
            "Give single settings as overrides={...}."
        )
    return source if isinstance(source, str | config.Settings) else Path(source)


def imaging_request(source: Source | None, scan: Path | None, **options: Unpack[ImagingOptions]) -> "Request":
    """Turn the options of a command or a script into a request. `scan` is the file to be imaged, if any."""
    for name in options.keys() - ImagingOptions.__annotations__.keys():
        nearest = difflib.get_close_matches(name, ImagingOptions.__annotations__, 1, cutoff=0)[0]
        raise TypeError(f"There is no option {name!r}; did you mean {nearest!r}? Other keys go in overrides.")
    given: dict[str, Any] = {
        _KEYS[name]: value for name, value in options.items() if name in _KEYS and value is not None
    }
    if "recon.matrix.file" in given:
        given["recon.matrix.file"] = as_path(given["recon.matrix.file"])
    if "recon.relative_lambda" in given:
        given["recon.automatic_lambda"] = given["recon.relative_lambda"] == "auto"
        if given["recon.automatic_lambda"]:
            del given["recon.relative_lambda"]
    choice = FrameChoice.of(options.get("select"), options.get("average"))
    if scan is None and choice != FrameChoice():
        raise InputError("--select and --average choose among stored frames. Name them with --replay SCAN.")
    source = None if source is None else as_source(source)
    request = Request(source, options.get("overrides"), given, choice=choice)
    return request.with_mri(scan, options.get("b0"), options.get("coils"), options.get("trajectory"))


@dataclass(frozen=True)
class Request:
    """A configuration with the user's changes to it. The options outrank the assignments."""

    source: str | Path | config.Settings | None
    assignments: Overrides | None
    options: dict[str, Any]
    defaults: tuple[str, ...] = ()
    choice: FrameChoice = field(default_factory=FrameChoice)
    _told: set[str] = field(default_factory=set, compare=False, repr=False)

    @property
    def overrides(self) -> tuple[Overrides, ...]:
        # A matrix on the command line outranks the method of a preset or a recording.
        default = {"recon.method": None} if "recon.matrix.file" in self.options else {}
        return default, self.defaults, self.assignments or [], self.options

    def with_mri(
        self, scan: Path | None, b0: FileName | None, coils: FileName | None, trajectory: FileName | None
    ) -> "Request":
        """With --b0, --coils and --trajectory, which are refused for anything but k-space."""
        given: dict[str, Any] = {"recon.mri.b0_file": b0, "scanner.trajectory.file": trajectory}
        given = {key: Path(path) for key, path in given.items() if path}
        if coils is not None:
            given["recon.mri.estimate_coils"] = coils == "estimate"
            given["recon.mri.coils_file"] = None if coils in ("estimate", "rss") else Path(coils)
        if not given:
            return self
        defaults = self.defaults
        if trajectory:
            if scan is None:
                raise InputError("--trajectory gives k for stored samples. Name them with --replay SCAN.")
            # The array tells its own length, but not its rate.
            unknown = ["scanner.samples=2", f"scanner.sample_rate_hz={UNKNOWN_RATE_HZ}"] * (not self.source)
            defaults = ("scanner.trajectory.kind=k-space", *unknown)
        request = replace(self, options=self.options | given, defaults=defaults)
        with request.opened(scan) as (settings, _):
            if settings.scanner.trajectory.encoding != "k-space":
                name = scan or source_name(self.source or DEFAULT_PRESET) or "The configuration"
                raise InputError(
                    f"{name} is no MRI scan{'' if scan else 'ner'}. Leave out --b0, --coils and --trajectory."
                )
        return request

    @contextmanager
    def opened(self, scan_path: Path | None) -> Iterator[tuple[config.Settings, Replay | None]]:
        if scan_path is None:
            settings = config.load(self.source or DEFAULT_PRESET, *self.overrides)
            self._warn_of_mismatches(settings, None)
            yield settings, None
            return
        scan, settings = open_with_settings(scan_path, self.source, *self.overrides)
        with scan:
            self._warn_of_mismatches(settings, scan)
            replay = Replay(scan, choice=self.choice)
            replay.steps = settings.scanner.trajectory.steps
            yield settings, replay

    def _warn_of_mismatches(self, settings: config.Settings, scan: Scan | None) -> None:
        """Each warning is logged once, although a scan may be opened several times."""
        scanner, warnings = settings.scanner, [mismatches.filter_delay_warning(settings, scan)]
        warnings.append(mismatches.unaligned_model_warning(settings))
        if scan:
            warnings.append(mismatches.outranked_warning(scanner, scan, self.assignments or []))
            warnings.append(mismatches.other_fields_warning(scanner, scan))
        if self.source and not scanner.alignment.is_empty:
            with suppress(InputError):  # A file may be complete only with its scan or the assignments.
                aligned = config.load(self.source).scanner
                warnings.append(mismatches.outdated_alignment_warning(aligned, scanner))
        for warning in warnings:
            if warning and warning not in self._told:
                self._told.add(warning)
                _log.warning("%s", warning)

    def inputs(self, settings: config.Settings, *scans: Path | None) -> list[Path]:
        """The files that no output may replace."""
        named = [*scans, Path(self.source) if isinstance(self.source, str | Path) else None]
        return [*settings.input_files, *(path for path in named if path and path.exists())]
