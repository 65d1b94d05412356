"""Work out the settings for a stored scan, from the file's contents and the user's choices."""

from collections.abc import Iterator, Sequence, Sized
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from config.documents import Document, Overrides, merge, override, parse, read_layers, source_name
from config.given import mark_given
from config.loading import check
from config.schema import fields
from config.settings import Settings
from recon.core.errors import InputError
from recon.files import Scan, open_calibration, open_scan
from recon.files.conventions import check_conventions
from recon.files.focus_fields import check_not_swept, check_same_focus_fields
from recon.files.formats import is_bare_array
from recon.files.journaling import journal_path
from recon.files.matching import check_same_scanner
from recon.files.period_averaging import average_periods, with_periods_of
from recon.files.receive_chain import measured_chain
from recon.files.recording.names import recording_path
from recon.files.recording.timeline import read_timeline
from recon.files.row_arrays import row_scanner
from recon.methods.registry import method_of
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner

# A placeholder, so that [recon.files] can be validated before the scanner is known.
_ANY_SCANNER = {"sample_rate_hz": 1.0, "samples": 2, "trajectory": {"kind": "unknown"}}
_CHAIN = "scanner", "receiver", "chain_files"
_MATRIX = "recon", "matrix", "file"


class MatrixMoved(InputError):
    """The system matrix that a recording names is not there."""


@dataclass(frozen=True)
class Span:
    """A stretch of a scan that has the same settings throughout."""

    frames: range
    """Indices of foreground frames, in the order of acquisition."""
    settings: Settings


def open_with_settings(
    path: Path, source: str | Path | Settings | None = None, *overrides: Overrides
) -> tuple[Scan, Settings]:
    """Open a scan, and return it with the settings of its first frame. The caller closes it.

    From weakest to strongest: recorded settings, a preset, the file's scanner, the user's own
    configuration, the overrides, and the file's sampling, which is a fact. The scan comes with its periods of
    equal fields averaged, where the settings call for that.
    """
    if not (path.exists() and recording_path(path) == path) and journal_path(recording_path(path)).exists():
        raise InputError(
            f"{recording_path(path)} is an unfinished recording. If it is no longer running, finish it with: "
            f'fieldfree repair "{recording_path(path)}"'
        )
    asked = override(merge(*_layers(source)), *overrides)
    opening = check({"scanner": _ANY_SCANNER, "recon": asked.get("recon", {})}, source_name(source))
    layout, scanner, matrix = opening.recon.files, _described_scanner(asked), opening.recon.matrix.file
    if layout.domain == "rows" or (scanner is None and layout.domain != "time"):
        if matrix and is_bare_array(path) and is_bare_array(matrix):
            layout, scanner = layout.replace(domain="rows"), row_scanner(matrix, layout)
        elif layout.domain == "rows":
            raise InputError(
                "recon.files.domain is 'rows', which needs both the scan and --system-matrix as bare arrays. "
                "Give both so, or leave it out."
            )
    with ExitStack() as stack:
        scan = stack.enter_context(open_scan(path, layout, scanner))
        scan = _with_averaged_periods(scan, asked, opening.recon)
        settings = next(_spans(scan, source, overrides)).settings
        stack.pop_all()
    return scan, settings


def open_again(path: Path, settings: Settings) -> Scan:
    """Open a scan as `open_with_settings` did when it gave these settings. The caller closes it."""
    return with_periods_of(open_scan(path, settings.recon.files, settings.scanner), settings.scanner)


def _with_averaged_periods(scan: Scan, asked: Document, options: ReconSettings) -> Scan:
    """Average equal periods while they are read, unless the settings or the matrix describe each of them.

    Pipelines average too, but they need a whole frame in memory and a known trajectory.
    """
    scanner, file = scan.scanner, options.matrix.file
    offsets_t = _value(asked, ("scanner", "trajectory", "offsets_t"))
    is_described = scan.settings_text or (isinstance(offsets_t, Sized) and len(offsets_t) == scanner.periods)
    if scanner.periods == 1 or is_described or not (file or scanner.trajectory.encoding == "patches"):
        return scan
    if file and method_of(scanner, options).needs_matrix:
        # Whatever is wrong with the file is reported when it is opened as the matrix.
        with suppress(InputError), open_calibration(file, options.files, scanner) as calibration:
            return with_periods_of(scan, calibration.scanner)
        return scan
    return average_periods(scan)


def settings_spans(
    scan: Scan, source: str | Path | Settings | None = None, *overrides: Overrides
) -> list[Span]:
    """Split a scan into spans of equal settings, merged as in `open_with_settings`.

    Only a recording can have more than one.
    """
    spans: list[Span] = []
    for span in _spans(scan, source, overrides):
        if spans and spans[-1].settings == span.settings:
            span = Span(range(spans.pop().frames.start, span.frames.stop), span.settings)
        spans.append(span)
    return spans


def _layers(source: str | Path | Settings | None) -> tuple[Document, Document]:
    return read_layers(source) if source is not None else ({}, {})


def _spans(
    scan: Scan, source: str | Path | Settings | None, overrides: Sequence[Overrides]
) -> Iterator[Span]:
    if scan.is_background.all():
        raise InputError(
            f"{scan.path} holds background frames only. Choose a scan with something in the bore."
        )
    preset, own = _layers(source)
    timeline = read_timeline(scan)
    is_recording = bool(timeline.backgrounds)
    recorded = parse(scan.settings_text, f"The settings in {scan.path}") if scan.settings_text else {}
    first = {
        "scanner": scan.scanner.model_dump(mode="json", exclude_none=True),
        "recon": recorded.get("recon", {}),
    }
    changes = [(0, first), *timeline.changes]
    starts = np.searchsorted(np.flatnonzero(~scan.is_background), [frame for frame, _ in changes]).tolist()
    stops = [*starts[1:], int((~scan.is_background).sum())]
    stands_in = is_recording and _has_lost_its_chain(scan)
    for start, stop, (_, stored) in zip(starts, stops, changes, strict=True):
        if start == stop:
            continue
        if stands_in and _value(stored, _CHAIN) == _value(first, _CHAIN):
            stored = override(stored, {".".join(_CHAIN): [scan.path]})
        known = {"scanner": stored["scanner"]} if recorded else _known_fields(scan, stored)
        document = merge(override(merge(stored, preset, known, own), *overrides), _facts(scan, is_recording))
        settings = mark_given(check(document, source_name(source) or str(scan.path)), own, *overrides)
        _check_recorded_files(scan, settings, document, stored)
        _check_rows(scan, settings)
        _check_order(scan, settings)
        _check_matrix(scan, settings)
        _check_conventions(scan, settings)
        yield Span(range(start, stop), settings)


def _has_lost_its_chain(scan: Scan) -> bool:
    """Whether the receive chain's files have gone or changed, so that the recording's copy is needed."""
    if (copy := scan.transfer_function) is None:
        return False
    frequencies_hz = scan.bins * scan.scanner.bin_width_hz
    try:
        chain = measured_chain(scan.scanner.receiver)
        return chain is None or not np.allclose(chain.at(frequencies_hz), copy.at(frequencies_hz), atol=0)
    except ValueError:
        return True


def _value(document: Document, keys: Sequence[str]) -> Any:
    value: Any = document
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _check_recorded_files(scan: Scan, settings: Settings, document: Document, stored: Document) -> None:
    """Refuse if a file that the recording names is missing.

    A file of the same name beside the recording is only suggested, since it may be another calibration.
    """
    for keys, field in fields(document):
        value = _value(stored, keys)
        if "Path" not in str(field.annotation) or not value or value != _value(document, keys):
            continue
        if keys == _MATRIX and not _uses_matrix(settings):
            continue
        for name in value if isinstance(value, list) else [value]:
            if not Path(name).exists():
                option = "--system-matrix FILE" if keys == _MATRIX else f"--set {'.'.join(keys)}=..."
                beside = scan.path.parent / PureWindowsPath(name).name
                raise (MatrixMoved if keys == _MATRIX else InputError)(
                    f"{scan.path} was recorded with {name}, which is no longer there. Put it back, or say "
                    f"where it is now with {option}" + (f" (perhaps {beside})." if beside.exists() else ".")
                )


def _uses_matrix(settings: Settings) -> bool:
    return method_of(settings.scanner, settings.recon).needs_matrix


def _described_scanner(document: Document) -> Scanner | None:
    """Return the user's scanner if it is complete. File formats without a header need it."""
    described = document.get("scanner")
    if not isinstance(described, dict) or not {"sample_rate_hz", "samples"} <= described.keys():
        return None
    return check({"scanner": {"trajectory": _ANY_SCANNER["trajectory"], **described}}).scanner


def _known_fields(scan: Scan, stored: Document) -> Document:
    if scan.scanner.trajectory.kind == "unknown":
        return {}
    return {"scanner": {key: stored["scanner"][key] for key in ("trajectory", "trigger_s")}}


def _facts(scan: Scan, is_recording: bool) -> Document:
    scanner = scan.scanner
    receiver: Document = {
        "channels": scanner.receiver.channels,
        "volts_per_count": scanner.receiver.volts_per_count,
    }
    if scan.is_transfer_function_corrected:
        receiver["chain_corrected"] = True
    elif scan.transfer_function is not None and not is_recording:
        receiver |= {"chain_files": [scan.path], "high_pass_hz": 0, "resonance_hz": 0, "channel_chains": []}
    selected = len(scan.bins) <= scanner.period_samples // 2
    return {
        **({"recon": {"files": {"domain": "rows"}}} if scan.holds_rows else {}),
        "scanner": {
            "sample_rate_hz": scanner.sample_rate_hz,
            "samples": scanner.samples,
            "periods": scanner.periods,
            "stored_bins": scan.bins.tolist() if selected else list(scanner.stored_bins),
            "receiver": receiver,
        },
    }


def _check_rows(scan: Scan, settings: Settings) -> None:
    """Refuse what depends on frequency where the rows have none."""
    corrections, scanner = settings.recon.corrections, settings.scanner
    needing_frequencies = {
        "--min-freq": corrections.band_pass and corrections.min_frequency_hz,
        "--max-freq": corrections.band_pass and corrections.max_frequency_hz,
        "recon.corrections.derivative": corrections.derivative,
        "recon.corrections.trigger_shift_s": corrections.trigger_shift_s,
        "The receive chain in [scanner.receiver]": scanner.receiver.has_chain,
        "scanner.particles.relaxation_s": corrections.relaxation and scanner.particles.relaxation_s,
        "[scanner.trajectory]": scanner.trajectory != scan.scanner.trajectory,
    }
    for name, is_set in needing_frequencies.items():
        if is_set and scan.holds_rows:
            raise InputError(
                f"{name} needs to know each row's frequency, and {scan.path} does not tell. Leave it out, or "
                "describe the sampling by scanner.sample_rate_hz and scanner.samples."
            )


def _check_conventions(scan: Scan, settings: Settings) -> None:
    file = settings.recon.matrix.file
    if not (file and _uses_matrix(settings)):
        if method_of(settings.scanner, settings.recon).makes_image:
            check_conventions(scan, None)
    elif file.exists() and not is_bare_array(file):
        with open_calibration(file, settings.recon.files, settings.scanner) as calibration:
            check_conventions(scan, calibration)


def _check_order(scan: Scan, settings: Settings) -> None:
    file = settings.recon.matrix.file
    if file and scan.calibration and file.suffix.lower() == ".mdf" and _uses_matrix(settings):
        with open_scan(file, settings.recon.files.for_matrix(), settings.scanner) as other:
            if other.calibration is None:
                raise InputError(
                    f"{scan.path} is a system matrix, and {file} is not a system matrix but a scan. "
                    "Swap the two."
                )


def _check_matrix(scan: Scan, settings: Settings) -> None:
    """Compare the matrix's fields with the scan's here, since `prepare` cannot for an unknown trajectory."""
    file = settings.recon.matrix.file
    kind, method = settings.scanner.trajectory.kind, method_of(settings.scanner, settings.recon)
    if file and kind == "unknown" and method.needs_matrix:
        with open_calibration(file, settings.recon.files, settings.scanner) as stored:
            calibration = with_periods_of(stored, scan.scanner)
            check_same_focus_fields(scan, calibration)
            check_same_scanner(scan, calibration)
    elif method.makes_image and kind != "array":
        # A path that is given point by point may include the sweep.
        check_not_swept(scan)
