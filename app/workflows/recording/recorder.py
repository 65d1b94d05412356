"""Pass a runner's frames to the history and to the current recording."""

import threading
from pathlib import Path
from typing import Self

from app.loop import Phase, Runner
from app.loop.source import Source
from app.workflows.recording.entries import HeldFrame, History
from app.workflows.recording.recording import Recording
from config import Settings
from recon.core.errors import InputError
from recon.core.frame import Frame

# An endless recording needs disk space for at least this long to begin.
_LEAST_S = 2.0


class Recorder:
    """Records a runner's frames. Call it from one thread. Only `close` waits for the disk."""

    def __init__(self, runner: Runner, keeps_history: bool = False) -> None:
        self._runner, self._keeps_history = runner, keeps_history
        self._history = History()
        self._lock = threading.Lock()
        self.recording: Recording | None = None
        """The newest recording, which may have ended."""
        self._recordings: list[Recording] = []
        self._earlier_frames = 0
        """The frame count of finished recordings that are no longer in the list."""
        self._saves: list[Recording] = []
        runner.add_frame_sink(self._take)

    @property
    def frames_recorded(self) -> int:
        """The foreground frames of all recordings, without those saved from the history."""
        return self._earlier_frames + sum(recording.frames for recording in self._recordings)

    @property
    def history_s(self) -> float | None:
        """How far back the history reaches; None if it is empty."""
        with self._lock:
            return self._history.span_s if len(self._history) else None

    @property
    def bytes_per_s(self) -> float:
        scanner = self._runner.settings.scanner
        return 2 * scanner.samples * scanner.receiver.channels / scanner.interval_s

    def start(self, path: Path, notes: str = "", frames: int | None = None) -> Recording:
        """Record to `path` or its next free number. `frames` is how many will come, if that is known."""
        settings, replay = self._runner.settings, self._runner.replay
        if replay and settings.recon.corrections.background_timing == "interpolated":
            raise InputError(
                "A replay with an interpolated background cannot be recorded again. Copy its file, or set "
                "recon.corrections.background_timing to mean or latest."
            )
        self.stop()
        seconds = frames * settings.scanner.interval_s if frames else _LEAST_S
        recording = Recording(path, settings.recording, seconds * self.bytes_per_s, notes)
        for done in [earlier for earlier in self._recordings if earlier.wait(0)]:
            self._recordings.remove(done)
            self._earlier_frames += done.frames
        self._recordings.append(recording)
        with self._lock:
            if self._runner.status.phase is Phase.IMAGING and not replay:
                for entry in self._history.lead_in(settings):
                    recording.add(entry)
            self.recording = recording
        return recording

    def stop(self) -> None:
        if self.recording:
            self.recording.stop()

    def save_last(self, path: Path, seconds: float, notes: str = "") -> Recording:
        """Save the last `seconds` of the history to a file. A running recording is not affected."""
        with self._lock:
            entries = self._history.entries()
        entries = [
            entry for entry in entries if entries[-1].frame.received_s - entry.frame.received_s < seconds
        ]
        if not entries:
            raise InputError("There are no frames to save yet. Start imaging first.")
        needed_bytes = sum(entry.bytes for entry in entries)
        saving = Recording(path, self._runner.settings.recording, needed_bytes, notes, entries)
        saving.stop()
        self._saves = [*(save for save in self._saves if not save.wait(0)), saving]
        return saving

    def close(self) -> None:
        """Finish every file."""
        self._runner.remove_frame_sink(self._take)
        self.stop()
        for recording in (*self._recordings, *self._saves):
            recording.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _take(self, frame: Frame, settings: Settings) -> None:
        runner, replay = self._runner, self._runner.replay
        recording = self.recording
        if not (self._keeps_history and not replay) and not (recording and recording.is_taking_frames):
            return
        backgrounds = frame.background_frames
        if replay and frame.background is not None:
            backgrounds = replay.background_frames
        entry = HeldFrame(frame, settings, backgrounds, runner.status.device, replay.scan if replay else None)
        with self._lock:
            # Replayed frames stay out of the history, where they would displace unsaved live ones.
            if self._keeps_history and not replay:
                self._history.add(entry)
            recording = self.recording
        if recording:
            recording.add(entry, Source(settings, replay).can_wait)
