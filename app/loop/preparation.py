"""The thread that prepares pipelines. A newer request cancels the older."""

import logging
import threading
from collections.abc import Callable

import recon
from app.loop.results import Prepared
from app.loop.status import StatusBoard
from app.loop.tuning import Tuning
from config import Settings
from recon.core.progress import Cancelled
from recon.methods.pipeline import Pipeline
from recon.methods.preview import PreviewRequest, requesting

_log = logging.getLogger(__name__)


class PreparationThread:
    """Builds pipelines in the background, and sets the number of BLAS threads.

    BLAS gets all cores for a preparation while nothing is imaged. Otherwise it gets one, because its
    busy-waiting threads would take the cores from acquisition and reconstruction.

    If `wants_preview` says so before a long factorisation, `preview` holds an iterative pipeline that gives
    images until the preparation ends.
    """

    def __init__(
        self,
        board: StatusBoard,
        on_ready: Callable[[Prepared], None],
        on_refusal: Callable[[Settings, BaseException], None],
        may_use_all_cores: Callable[[], bool],
        wants_preview: Callable[[], bool] = lambda: False,
    ) -> None:
        self._board, self._on_ready, self._on_refusal = board, on_ready, on_refusal
        self._may_use_all_cores, self._wants_preview = may_use_all_cores, wants_preview
        self.preview: Prepared | None = None
        self._wanted: Settings | None = None
        self._changed = threading.Condition()
        self._closed = False
        self._tuning = Tuning()
        self._thread = threading.Thread(target=self._work, name="preparation", daemon=True)
        self._thread.start()

    @property
    def is_busy(self) -> bool:
        return self._wanted is not None

    def request(self, settings: Settings | None) -> None:
        """Prepare these settings in place of any earlier request. None only cancels."""
        with self._changed:
            self._wanted, self.preview = settings, None
            self._board.amend(progress=settings and ("Preparing", 0.0), refusal=None)
            self._changed.notify_all()

    def close(self) -> None:
        self._closed = True
        self.request(None)
        # A factorisation cannot be interrupted, and is not worth waiting for.
        self._thread.join(2)
        self._tuning.release()

    def _work(self) -> None:
        self._tuning.use_cores(False)
        while settings := self._next():
            try:
                try:
                    prepared = self._prepare(settings)
                finally:
                    self._tuning.use_cores(False)
                self._on_ready(prepared)
            except Cancelled:
                continue
            except Exception as error:
                self._refuse(settings, error)
            else:
                self._settle(settings, None)

    def _next(self) -> Settings | None:
        with self._changed:
            self._changed.wait_for(lambda: self._wanted or self._closed)
            return None if self._closed else self._wanted

    def _prepare(self, settings: Settings) -> Prepared:
        self._tuning.use_cores(has_all_cores := self._may_use_all_cores())

        def report(label: str, fraction: float) -> None:
            nonlocal has_all_cores
            if has_all_cores and not self._may_use_all_cores():
                self._tuning.use_cores(has_all_cores := False)
            with self._changed:
                if self._wanted is not settings:
                    raise Cancelled
                self._board.amend(progress=(label, fraction))

        def show(pipeline: Pipeline) -> None:
            with self._changed:
                if self._wanted is settings:
                    self.preview = Prepared(settings, pipeline)

        with requesting(PreviewRequest(self._wants_preview, show)):
            return Prepared(settings, recon.prepare(settings.scanner, settings.recon, report))

    def _refuse(self, settings: Settings, error: Exception) -> None:
        if self._wanted is settings:
            is_expected = isinstance(error, recon.InputError)
            _log.info("Preparation failed: %s", error, exc_info=None if is_expected else error)
            self._on_refusal(settings, error)
            self._settle(settings, error)

    def _settle(self, settings: Settings, refusal: Exception | None) -> None:
        with self._changed:
            if self._wanted is settings:
                self._wanted = self.preview = None
                self._board.amend(progress=None, refusal=refusal)
