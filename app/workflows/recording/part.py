"""Write one file of a recording: its header, its frames and its timeline."""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import config
from app.workflows.recording.entries import HeldFrame
from config import Settings
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.files.mdf.header import RECEIVER
from recon.files.mdf.writing import as_periods, put, write_chain, write_header, write_measurement_flags
from recon.files.receive_chain import measured_chain
from recon.files.recording.journal import Kind
from recon.files.recording.unfinished import Unfinished
from scanner_drivers.digitizer import Origin

_TABLES = {"scanner", "recon"}


def _fixed_facts(entry: HeldFrame) -> tuple[object, ...]:
    """Return the properties that MDF stores once per file. If one changes, a new file must begin."""
    scanner = entry.settings.scanner
    sampling = scanner.frame_shape, scanner.periods, scanner.sample_rate_hz, entry.frame.samples.dtype
    conversion = scanner.receiver.gains.tolist(), entry.device and entry.device.offset_volts
    sensors = [sensor.name for sensor in entry.settings.interlock.sensors]
    return sampling, conversion, sensors, scanner.trajectory, _is_simulation(entry), entry.scan


def _is_simulation(entry: HeldFrame) -> bool:
    if entry.scan:
        return entry.scan.is_simulation
    return entry.settings.digitizer.origin is Origin.SIMULATION or bool(
        entry.device and entry.device.simulated
    )


def _as_recorded(settings: Settings) -> Settings:
    """Set the background timing to "latest", which is what live imaging does."""
    corrections = settings.recon.corrections.replace(background_timing="latest")
    return settings.replace(recon=settings.recon.replace(corrections=corrections))


def _describe(entry: HeldFrame, file: Any) -> None:
    scanner, scan = entry.settings.scanner, entry.scan
    write_header(
        file,
        scanner,
        0,
        settings_text=config.dumps(_as_recorded(entry.settings)),
        is_simulation=_is_simulation(entry),
        start_s=None if scan else time.time() - (time.perf_counter() - entry.frame.received_s),
        acquisition=scan.acquisition if scan else None,
        labels=scan.labels if scan else None,
    )
    write_measurement_flags(
        file,
        [],
        is_background_corrected=bool(scan and scan.is_background_corrected),
        is_transfer_function_corrected=scanner.receiver.chain_corrected,
    )
    if entry.device and entry.device.offset_volts:
        factors = np.broadcast_arrays(scanner.receiver.gains, entry.device.offset_volts)
        put(file, {f"{RECEIVER}/dataConversionFactor": np.stack(factors, axis=1)})
    # A chain file that has gone since it was prepared must not cost the frames.
    with suppress(InputError):
        if chain := measured_chain(scanner.receiver):
            write_chain(file, scanner, chain)


class Part:
    """One file of a recording. Only the writing thread may use it."""

    def __init__(self, files: Unfinished) -> None:
        self.files = files
        self.foreground_frames = self.bytes = 0
        self._last: HeldFrame | None = None
        self._settings: Settings | None = None
        self._subtracted: tuple[Frame, ...] | None = None
        self._recent_backgrounds: list[Frame] = []
        """The newest background frames that were stored one after the other."""
        self._backgrounds_end = 0

    def accepts(self, entry: HeldFrame) -> bool:
        return self._last is None or _fixed_facts(entry) == _fixed_facts(self._last)

    def write(self, entries: Sequence[HeldFrame]) -> None:
        """Append a batch of frames that share their settings and background."""
        entry = entries[0]
        if self._last is None:
            samples = as_periods(entry.frame.samples, entry.settings.scanner)
            self.files.begin(partial(_describe, entry), _stored_type(entry), samples.shape)
            self._settings = entry.settings
        self._last = entry
        if not entry.frame.is_background:
            self._note_background(entry)
            self._note_settings(entry.settings)
        self._append([other.frame for other in entries], entry)

    def close(self) -> None:
        """Close the files and release the frames. The counts stay readable."""
        self.files.close()
        self._last, self._subtracted, self._recent_backgrounds = None, None, []

    def _note_background(self, entry: HeldFrame) -> None:
        frames = entry.background_frames
        if frames is self._subtracted:
            return
        self._subtracted = frames
        if frames and tuple(self._recent_backgrounds[-len(frames) :]) != frames:
            # They were taken before this file began, loaded, or brought back by undo.
            for frame in frames:
                self._append([frame], entry)
        stop = self._backgrounds_end
        self.files.log(Kind.BACKGROUND, [self.files.count, stop - len(frames), stop])
        self._recent_backgrounds = []

    def _note_settings(self, settings: Settings) -> None:
        before, self._settings = self._settings, settings
        assert before is not None
        if settings is not before and (settings.scanner, settings.recon) != (before.scanner, before.recon):
            tables = _as_recorded(settings).model_dump(mode="json", exclude_none=True, include=_TABLES)
            self.files.log(Kind.CHANGE, [self.files.count, tables])

    def _append(self, frames: list[Frame], entry: HeldFrame) -> None:
        periods = [as_periods(frame.samples, entry.settings.scanner) for frame in frames]
        if frames[0].samples.dtype.kind == "f" and _stored_type(entry) == "<i2":
            # A background from a file may hold fractions of a count.
            periods = [np.clip(np.rint(samples), -32768, 32767) for samples in periods]
        # A large frame comes alone, and is not copied.
        stored = np.ascontiguousarray(periods if len(frames) > 1 else periods[0][None], _stored_type(entry))
        follows_on = self._backgrounds_end == self.files.count
        self.files.append(frames, stored)
        self.bytes += stored.nbytes
        if frames[0].is_background:
            self._recent_backgrounds = (self._recent_backgrounds if follows_on else []) + frames
            self._backgrounds_end = self.files.count
        else:
            self.foreground_frames += len(frames)


def _stored_type(entry: HeldFrame) -> str:
    return "<i2" if entry.frame.samples.dtype == np.int16 else "<f4"
