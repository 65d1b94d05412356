"""Warnings about settings, scans and matrices that are each in order but do not belong together."""

import tomllib
from contextlib import suppress

import numpy as np

from config import Settings
from config.documents import Overrides, override
from recon.core.errors import InputError
from recon.files import Scan, open_calibration
from recon.files.matching import field_differences
from recon.methods.registry import method_of
from recon.scanner import Scanner
from scanner_drivers.red_pitaya.timing import plan_timing

_RED_PITAYA = "redpitaya"
_STATED_BY_FILES = (
    "sample_rate_hz", "samples", "periods", "receiver.channels", "receiver.volts_per_count",
)  # fmt: skip
_SAME_TIME_S = 1e-9


def outranked_warning(scanner: Scanner, scan: Scan, *overrides: Overrides) -> str:
    """Return a warning if single settings were given that the file's own sampling replaces, else ""."""
    asked, ignored = override({}, *overrides).get("scanner", {}), []
    for key in _STATED_BY_FILES:
        table, _, name = key.rpartition(".")
        given = (asked.get(table, {}) if table else asked).get(name)
        used = getattr(scanner.receiver if table else scanner, name)
        with suppress(ValueError, TypeError):
            if given is None or np.allclose(np.asarray(given, float), used, atol=0):
                continue
        ignored.append(f"scanner.{key} has no effect: {scan.path} states {used}, and that is used.")
    return " ".join(ignored)


def other_fields_warning(scanner: Scanner, scan: Scan) -> str:
    """Return a warning if an aligned scanner's design is not the one in the scan's header, else ""."""
    if scanner.alignment.is_empty or not (differences := field_differences(scanner.as_designed, scan)):
        return ""
    return (
        f"{scan.path} was taken with other fields than the aligned configuration describes: {differences}. "
        "The configuration's are used, so the image may be wrong. Give it the scan's, or align again."
    )


def outdated_alignment_warning(before: Scanner, after: Scanner) -> str:
    """Return a warning if a change keeps an alignment that it makes void, else ""."""
    if after.alignment.is_empty or after.alignment != before.alignment:
        return ""
    if before.trajectory.drive_frequencies_hz != after.trajectory.drive_frequencies_hz:
        changed = "drive frequencies"
    elif before.sample_rate_hz != after.sample_rate_hz:
        changed = "sample rate"
    elif before.fields.selection_file != after.fields.selection_file:
        changed = "field map"
    else:
        return ""
    return (
        f"The {changed} changed since the alignment. Its phases and strengths hold only for what was "
        "aligned, so points may be moved, mirrored or doubled. Align again."
    )


def unaligned_model_warning(settings: Settings) -> str:
    """Return a warning if the matrix file was computed without the alignment in force, else ""."""
    scanner, recon = settings.scanner, settings.recon
    if recon.matrix.file is None or scanner.alignment.is_empty or scanner.trajectory.encoding == "line":
        return ""
    with suppress(InputError), open_calibration(recon.matrix.file, recon.files, scanner) as matrix:
        is_modelled = matrix.calibration is not None and matrix.calibration.method == "simulation"
        is_used = method_of(scanner, recon).needs_matrix
        if is_used and is_modelled and matrix.scanner.alignment != scanner.alignment:
            return (
                f"{matrix.path} was computed without this alignment, which is not applied to a file, "
                "so points may be far from their places. Leave the file out, or compute it again with "
                "fieldfree calibrate --method model and the aligned configuration."
            )
    return ""


def filter_delay_warning(settings: Settings, scan: Scan | None) -> str:
    """Return a warning if a Red Pitaya's filter delay is taken out of only one of frames and matrix, else "".

    The first release left in the part of that delay that is under a sample. `scan` is None for live frames.
    """
    recon = settings.recon
    if recon.matrix.file is None or not (scan or settings.digitizer.kind == _RED_PITAYA):
        return ""
    # A file that cannot be read, or a scanner that no Red Pitaya samples, is refused elsewhere.
    with suppress(InputError, tomllib.TOMLDecodeError, KeyError):
        if scan and tomllib.loads(scan.settings_text or "")["digitizer"]["kind"] != _RED_PITAYA:
            return ""
        if not method_of(settings.scanner, recon).needs_matrix:
            return ""
        with open_calibration(recon.matrix.file, recon.files, settings.scanner) as matrix:
            stored = tomllib.loads(matrix.settings_text or "")
            is_modelled = matrix.calibration is not None and matrix.calibration.method == "simulation"
        if is_modelled or stored["digitizer"]["kind"] != _RED_PITAYA:
            return ""
        rest_s = _rest_of_filter_delay_s(settings.scanner)
        in_matrix = _lacks_filter_delay(stored)
        in_frames = scan is not None and _frames_lack(scan, rest_s)
        shift_s = stored["recon"]["corrections"]["trigger_shift_s"] + rest_s * (in_frames - in_matrix)
        if in_frames != in_matrix and abs(recon.corrections.trigger_shift_s - shift_s) > _SAME_TIME_S:
            older, newer = (recon.matrix.file, "the frames") if in_matrix else ("The scan", "the matrix")
            return (
                f"{older} was measured by an earlier fieldfree, which left in {1e9 * rest_s:.0f} ns "
                f"of the Red Pitaya's filter delay. That is taken out of {newer}, so the image is blurred or "
                f"displaced. Set recon.corrections.trigger_shift_s = {shift_s:.4g} to match them."
            )
    return ""


def for_resuming(settings: Settings, stored_text: str) -> Settings:
    """Return settings that time further positions of a calibration as those that its journal holds."""
    if settings.digitizer.kind != _RED_PITAYA or not _lacks_filter_delay(tomllib.loads(stored_text)):
        return settings
    shift_s = settings.recon.corrections.trigger_shift_s - _rest_of_filter_delay_s(settings.scanner)
    corrections = settings.recon.corrections.replace(trigger_shift_s=shift_s)
    return settings.replace(recon=settings.recon.replace(corrections=corrections))


def _rest_of_filter_delay_s(scanner: Scanner) -> float:
    return plan_timing(scanner.replace(trigger_s=0.0)).delay_s


def _lacks_filter_delay(stored: dict[str, dict[str, object]]) -> bool:
    """Whether stored settings are those of a Red Pitaya whose frames did not carry all of the filter's delay.

    Stored settings list every table, and [scanner.alignment] came in the same release as that delay.
    """
    return stored.get("digitizer", {}).get("kind") == _RED_PITAYA and "alignment" not in stored["scanner"]


def _frames_lack(scan: Scan, rest_s: float) -> bool:
    """Go by the frames' own delays, which outlast recording a replay with newer settings."""
    scanner = scan.scanner
    trigger = scanner.trigger_s * scanner.sample_rate_hz
    rounding_s = (round(trigger) - trigger) / scanner.sample_rate_hz
    return scan.delays_s is None or bool(abs(scan.delays_s[0] - rounding_s) < rest_s / 2)
