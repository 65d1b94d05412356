"""What a user asks to have imaged, and the settings that this adds up to."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import config
from config.documents import Overrides
from config.preset_list import DEFAULT_PRESET
from config.scans import open_with_settings
from recon.core.errors import InputError
from recon.scanner.k_space.trajectory import UNKNOWN_RATE_HZ
from scanner_drivers.replay import Replay


@dataclass(frozen=True)
class Request:
    """What a command line asks to be imaged, and how."""

    source: str | None
    assignments: list[str] | None
    options: dict[str, Any]

    @property
    def overrides(self) -> tuple[Overrides, ...]:
        # A matrix on the command line outranks the method of a preset or a recording.
        default = {"recon.method": None} if "recon.matrix.file" in self.options else {}
        return default, self.assignments or [], self.options

    def with_mri(
        self, scan: Path | None, b0: Path | None, coils: str | None, trajectory: Path | None
    ) -> "Request":
        """With --b0, --coils and --trajectory, which are refused for anything but k-space."""
        given: dict[str, Any] = {"recon.mri.b0_file": b0, "scanner.trajectory.file": trajectory}
        given = {key: path for key, path in given.items() if path}
        if coils is not None:
            given["recon.mri.estimate_coils"] = coils == "estimate"
            given["recon.mri.coils_file"] = None if coils in ("estimate", "rss") else Path(coils)
        if not given:
            return self
        assignments = self.assignments
        if trajectory:
            if scan is None:
                raise InputError("--trajectory gives k for stored samples. Name them with --replay SCAN.")
            # The array tells its own length, but not its rate.
            unknown = ["scanner.samples=2", f"scanner.sample_rate_hz={UNKNOWN_RATE_HZ}"] * (not self.source)
            assignments = ["scanner.trajectory.kind=k-space", *unknown, *(assignments or [])]
        request = Request(self.source, assignments, self.options | given)
        with request.opened(scan) as (settings, _):
            if settings.scanner.trajectory.encoding != "k-space":
                raise InputError(
                    f"{scan or self.source or DEFAULT_PRESET} is no MRI scan{'' if scan else 'ner'}. "
                    "Leave out --b0, --coils and --trajectory."
                )
        return request

    @contextmanager
    def opened(self, scan_path: Path | None) -> Iterator[tuple[config.Settings, Replay | None]]:
        if scan_path is None:
            yield config.load(self.source or DEFAULT_PRESET, *self.overrides), None
            return
        scan, settings = open_with_settings(scan_path, self.source, *self.overrides)
        with scan:
            yield settings, Replay(scan)

    def inputs(self, settings: config.Settings, *scans: Path | None) -> list[Path]:
        """The files that no output may replace."""
        named = [*scans, Path(self.source) if self.source else None]
        return [*settings.input_files, *(path for path in named if path and path.exists())]
