"""Frames held in memory for recording, and the history of the most recent ones."""

from collections import deque
from dataclasses import dataclass

from config import Settings
from recon.core.frame import Frame
from recon.files import Scan
from scanner_drivers.digitizer import Device

# An upper estimate of the memory that a frame takes apart from its samples.
_OVERHEAD_BYTES = 1000


@dataclass(frozen=True, slots=True, eq=False)
class HeldFrame:
    """A frame with all that is needed to reproduce its live image."""

    frame: Frame
    settings: Settings
    background_frames: tuple[Frame, ...] = ()
    """The frames of its background, for all steps. The tuple is shared until the background changes."""
    device: Device | None = None
    scan: Scan | None = None
    """The file that it is replayed from."""

    @property
    def bytes(self) -> int:
        return self.frame.samples.nbytes + _OVERHEAD_BYTES


class History:
    """The most recent frames, within `history_s` and `history_bytes`. It is not thread-safe."""

    def __init__(self) -> None:
        self._entries: deque[HeldFrame] = deque()
        self.bytes = 0

    def add(self, entry: HeldFrame) -> None:
        limits, entries = entry.settings.recording, self._entries
        entries.append(entry)
        self.bytes += entry.bytes
        while entries and (self.bytes > limits.history_bytes or self.span_s >= limits.history_s):
            self.bytes -= entries.popleft().bytes

    @property
    def span_s(self) -> float:
        return (
            self._entries[-1].frame.received_s - self._entries[0].frame.received_s if self._entries else 0.0
        )

    def __len__(self) -> int:
        return len(self._entries)

    def entries(self) -> list[HeldFrame]:
        return list(self._entries)

    def lead_in(self, settings: Settings) -> list[HeldFrame]:
        """Return the last frames of a sweep, which the next image needs besides its own frame."""
        count = min(settings.scanner.trajectory.steps - 1, len(self._entries))
        entries = [self._entries[index] for index in range(-count, 0)]
        return [entry for entry in entries if entry.settings.scanner == settings.scanner]
