"""Track the requested settings and the pipeline in force, and swap pipelines between frames."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from app.loop.preparation import PreparationThread
from app.loop.reconstruction import QueuedFrame
from app.loop.results import Prepared
from app.loop.source import Source, with_device_gains
from app.loop.status import Phase, StatusBoard
from config import Settings
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.methods.no_image import NoImage
from scanner_drivers.digitizer import Device

_HISTORY_BYTES = 2**27
_PRIMING_ROUNDS = 4
PATIENT_S = 1.0
"""The time budget for a single image, when no further frame is waiting."""


class Setup:
    """Holds the source and its prepared pipeline. Replacing `prepared` swaps the pipeline. Thread-safe."""

    def __init__(
        self, source: Source, board: StatusBoard, submit: Callable[[QueuedFrame], None], prepares: bool = True
    ) -> None:
        self.source = source
        self.prepared: Prepared | None = None
        """The pipeline in force, or None until one is ready for the present source."""
        self.connection = object()
        """Replaced when the source needs a new connection."""
        self.signals_run_ahead = False
        """Whether an endless run gives signals while it has no pipeline, instead of waiting or failing."""
        self._board, self._submit, self._prepares = board, submit, prepares
        self._device: Device | None = None
        self._sweep: deque[Frame] = deque(maxlen=1)
        self._lock = threading.RLock()
        self._preparation = PreparationThread(
            board, self._adopt, self._fall_back, self._is_making_no_images, self._wants_preview
        )
        self._forget_source()
        self._request()

    @property
    def is_preparing(self) -> bool:
        return self._preparation.is_busy

    def change(self, source: Source) -> None:
        """Request new settings. If they mean another source, drop the old pipeline at once."""
        with self._lock:
            is_other = source.identity != self.source.identity
            self.source = source
            if is_other:
                self._forget_source()
            self._request()

    def connected(self, connection: object, device: Device) -> None:
        """Note an opened device, and prepare again if its gains differ from the configured ones."""
        with self._lock:
            if connection is not self.connection:
                return
            self._device = device
            if with_device_gains(self.source.settings, device) is not self.source.settings:
                self.prepared = None
                self._sweep.clear()
            if self.prepared is None and (not self.is_preparing or self._needs_gains):
                self._request()

    def cancel(self) -> None:
        with self._lock:
            self._preparation.request(None)
            self._revert()

    def pipeline_or_stand_in(self) -> Prepared | None:
        """The pipeline in force or, while the first is prepared or was refused, a stand-in.

        That is an iterative preview during a long factorisation, and otherwise makes no image.
        """
        with self._lock:
            status, settings = self._board.current, self.source.settings
            if self.prepared or not self.signals_run_ahead:
                return self.prepared
            # A file waits for the preparation, so that none of its frames goes without an image.
            waits = self.source.replay and status.phase is not Phase.IMAGING
            if status.refusal or (status.progress and not waits):
                return self._preparation.preview or Prepared(settings, NoImage(settings.scanner))
            return None

    def remember(self, frame: Frame, prepared: Prepared) -> None:
        """Keep the last sweep, to fill a new pipeline and to reconstruct again while stopped."""
        with self._lock:
            if (
                self.prepared
                and prepared.settings.scanner.frame_shape == self.prepared.settings.scanner.frame_shape
            ):
                self._sweep.append(frame)

    def close(self) -> None:
        self._preparation.close()

    @property
    def _needs_gains(self) -> bool:
        return with_device_gains(self.source.settings, self._device) is not self.source.settings

    def _is_making_no_images(self) -> bool:
        is_imaging = self._board.current.phase is Phase.IMAGING
        return not (is_imaging and (self.prepared or self._preparation.preview))

    def _wants_preview(self) -> bool:
        return self.signals_run_ahead and self.prepared is None and not self.source.replay

    def _forget_source(self) -> None:
        self.connection, self.prepared, self._device = object(), None, None
        scanner = self.source.settings.scanner
        fitting = _HISTORY_BYTES // (2 * scanner.samples * scanner.receiver.channels)
        self._sweep = deque(maxlen=max(1, min(scanner.trajectory.steps, fitting)))
        self._board.amend(origin=self.source.origin, has_background=False)

    def _request(self) -> None:
        settings = with_device_gains(self.source.settings, self._device)
        self.source = replace(self.source, settings=settings)
        if self.source.replay:
            self.source.replay.background_timing = settings.recon.corrections.background_timing
            self.source.replay.steps = settings.scanner.trajectory.steps
        if self._prepares:
            self._preparation.request(settings)

    def _adopt(self, prepared: Prepared) -> None:
        if prepared.settings.scanner.trajectory.steps > 1:
            self._prime(prepared)
        with self._lock:
            if prepared.settings is self.source.settings:
                self.prepared = prepared
                if self._sweep and self._board.current.phase is not Phase.IMAGING:
                    self._submit(
                        QueuedFrame(self._sweep[-1], prepared, is_redo=True, time_allowed_s=PATIENT_S)
                    )

    def _prime(self, prepared: Prepared) -> None:
        """Feed the last sweep to a new pipeline, and then any frames that arrived meanwhile."""
        done: set[Frame] = set()
        prepared.pipeline.time_allowed_s = self.source.time_allowed_s
        for _ in range(_PRIMING_ROUNDS):
            with self._lock:
                waiting = [frame for frame in self._sweep if frame not in done]
                if prepared.settings is not self.source.settings:
                    return
            for frame in waiting:
                prepared.pipeline.reconstruct(frame, StageClock())
            done.update(waiting)

    def _fall_back(self, settings: Settings, error: BaseException) -> None:
        with self._lock:
            if settings is self.source.settings:
                self._revert()

    def _revert(self) -> None:
        if self.prepared:
            self.source = replace(self.source, settings=self.prepared.settings)
