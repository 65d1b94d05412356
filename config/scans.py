"""The settings for a stored scan: what the file knows, and what the user lays over it."""

from contextlib import ExitStack
from pathlib import Path

from config.documents import Document, Overrides, merge, override, parse, read_layers
from config.loading import check
from config.settings import Settings
from recon.errors import InputError
from recon.files import Scan, check_same_scanner, open_calibration, open_scan
from recon.methods.registry import chosen_method
from recon.scanner import Scanner

# Stands in while the part of the settings that says how to open a file is checked.
_ANY_SCANNER = {"sample_rate_hz": 1.0, "samples": 2, "trajectory": {"kind": "unknown"}}


def open_with_settings(
    path: Path, source: str | Path | None = None, *overrides: Overrides
) -> tuple[Scan, Settings]:
    """From weakest to strongest: recorded settings, a preset, the file's scanner, the user's own
    configuration, the overrides, and the file's sampling, which is a fact. The caller closes the scan."""
    preset, own = read_layers(source) if source is not None else ({}, {})
    asked = override(merge(preset, own), *overrides)
    opening = check({"scanner": _ANY_SCANNER, "recon": asked.get("recon", {})}, str(source or ""))
    with ExitStack() as stack:
        scan = stack.enter_context(open_scan(path, opening.recon.files, _described_scanner(asked)))
        recorded = parse(scan.settings_text, f"The settings in {path}") if scan.settings_text else {}
        stored = {"scanner": scan.scanner.model_dump(mode="json", exclude_none=True)}
        known = stored if recorded else _known_fields(scan, stored)
        document = override(
            merge({"recon": recorded.get("recon", {})}, stored, preset, known, own), *overrides
        )
        settings = check(merge(document, _facts(scan)), str(source or path))
        _check_matrix(scan, settings)
        stack.pop_all()
    return scan, settings


def _described_scanner(document: Document) -> Scanner | None:
    """The scanner, for formats that do not describe themselves, if the user describes a whole one."""
    described = document.get("scanner")
    if not isinstance(described, dict) or not {"sample_rate_hz", "samples"} <= described.keys():
        return None
    return check({"scanner": {"trajectory": _ANY_SCANNER["trajectory"], **described}}).scanner


def _known_fields(scan: Scan, stored: Document) -> Document:
    if scan.scanner.trajectory.kind == "unknown":
        return {}
    return {"scanner": {key: stored["scanner"][key] for key in ("trajectory", "trigger_s")}}


def _facts(scan: Scan) -> Document:
    scanner = scan.scanner
    receiver: Document = {
        "channels": scanner.receiver.channels,
        "volts_per_count": scanner.receiver.volts_per_count,
    }
    if scan.is_transfer_function_corrected:
        receiver["chain_corrected"] = True
    elif scan.transfer_function is not None:
        receiver |= {"chain_files": [scan.path], "high_pass_hz": 0, "resonance_hz": 0}
    selected = len(scan.bins) <= scanner.period_samples // 2
    return {
        "scanner": {
            "sample_rate_hz": scanner.sample_rate_hz,
            "samples": scanner.samples,
            "periods": scanner.periods,
            "stored_bins": scan.bins.tolist() if selected else [],
            "receiver": receiver,
        }
    }


def _check_matrix(scan: Scan, settings: Settings) -> None:
    """A scan knows fields that an unknown trajectory cannot pass on to `prepare`."""
    file, method = settings.recon.matrix.file, chosen_method(settings.scanner, settings.recon)
    if file and settings.scanner.trajectory.kind == "unknown" and method not in ("xspace", "deconvolution"):
        with open_calibration(file, settings.recon.files, settings.scanner) as calibration:
            check_same_scanner(scan, calibration)
    if not (~scan.is_background).any():
        raise InputError(
            f"{scan.path} holds background frames only. Choose a scan with something in the bore."
        )
