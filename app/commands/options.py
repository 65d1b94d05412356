"""The options that several commands share, and the settings that they add up to."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import config
from config.documents import Overrides
from config.preset_list import DEFAULT_PRESET
from config.scans import open_with_settings
from recon.errors import InputError
from recon.methods.registry import methods
from recon.mri.trajectory import UNKNOWN_RATE_HZ
from scanner_drivers.replay import Replay

Config = Annotated[str | None, Option("--config", metavar="NAME|FILE", help="A preset or a TOML file.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change one setting. May be repeated.")
]
Frames = Annotated[
    int | None, Option("--frames", metavar="N", min=1, help="Start at once; exit after N frames.")
]
Report = Annotated[
    Path | None, Option("--report", metavar="R.json", help="Write counts, rate and latency here.")
]
ReplayFile = Annotated[Path | None, Option("--replay", metavar="SCAN", help="Play a stored scan.")]
SystemMatrix = Annotated[
    Path | None, Option("--system-matrix", metavar="SM.mdf", help="A measured calibration.")
]
_METHOD_HELP = "; ".join(f"{name}: {method.title}" for name, method in methods().items()) + "."
Method = Annotated[str | None, Option("--method", metavar="M", help=_METHOD_HELP)]
Lambda = Annotated[
    str | None, Option("--lambda", metavar="X", help="Tikhonov weight, relative as in MPIReco, or auto.")
]
MinFrequency = Annotated[float | None, Option("--min-freq", metavar="HZ", help="Lower edge of the band.")]
MaxFrequency = Annotated[float | None, Option("--max-freq", metavar="HZ", help="Upper edge of the band.")]
Snr = Annotated[float | None, Option("--snr", metavar="X", help="Least SNR of a matrix row.")]
Weighting = Annotated[
    str | None, Option("--weighting", metavar="none|rows|noise", help="How rows are scaled.")
]
Nonnegative = Annotated[bool, Option("--nonnegative", help="Allow no negative amounts.")]
B0 = Annotated[Path | None, Option("--b0", metavar="MAP", help="MRI: off-resonance in Hz, .npy or NIfTI.")]
Coils = Annotated[
    str | None,
    Option("--coils", metavar="MAPS|estimate|rss", help="MRI: sensitivities, or the root sum of squares."),
]
Trajectory = Annotated[
    Path | None, Option("--trajectory", metavar="K", help="MRI: k for samples in a .npy or .mat array.")
]


def recon_overrides(
    system_matrix: Path | None,
    method: str | None,
    relative_lambda: str | None,
    min_frequency: float | None,
    max_frequency: float | None,
    snr: float | None,
    weighting: str | None,
    nonnegative: bool,
) -> dict[str, Any]:
    """The reconstruction options, by the keys that they stand for."""
    given = {
        "recon.matrix.file": system_matrix,
        "recon.method": method,
        "recon.relative_lambda": None if relative_lambda == "auto" else relative_lambda,
        "recon.automatic_lambda": relative_lambda and relative_lambda == "auto",
        "recon.corrections.min_frequency_hz": min_frequency,
        "recon.corrections.max_frequency_hz": max_frequency,
        "recon.matrix.snr": snr,
        "recon.matrix.weighting": weighting,
        "recon.nonnegative": nonnegative or None,
    }
    return {key: value for key, value in given.items() if value is not None}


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
