"""Images in the real window while settings change at random, buttons are hammered and children are killed.

    python benchmarks/soak.py [--seconds 1200] [--seed 0]

It needs a display (`xvfb-run -a` gives one). It fails on a hang, an unexpected error, growth in memory,
threads or handles, a leftover process or segment, a frame lost without being counted, or a bad recording.
It also blocks sinks, and holds the stop input of an emulated Red Pitaya. It fails if that board drives while
the input is held, or goes on driving after Stop while a sink blocks.
"""

import argparse
import faulthandler
import gc
import logging
import os
import random
import statistics
import sys
import tempfile
import threading
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter

import numpy as np
import psutil
from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication

import config
from app.loop import DriveState, Phase, Runner
from app.window.shell.main_window import MainWindow
from app.window.tools.record import RecordTool
from app.window.tools.transport import Transport
from app.window.tools.viewer_link import ViewerLink
from recon import InputError
from recon.files import open_scan
from scanner_drivers.digitizer import DigitizerError
from scanner_drivers.simulation.digitizer import SimulatedDigitizer
from scanner_drivers.simulation.serving import Endpoint, WireProtocol, open_server
from scanner_drivers.simulation.source import create_source
from viewer3d import ViewerState

PATIENCE_S = 180
RED_PITAYA = Path(__file__).parents[1] / "docs" / "examples" / "red-pitaya.toml"
CHECKPOINTS = 12
# A history that is full within seconds, so that its filling is not taken for growth.
SHARED = {"recording.history_s": 2, "recon.matrix.voxels": None, "recon.matrix.pixels": None}
HOME = "twmpi-3d"
PRESETS = {
    HOME: ["xspace", "deconvolution"],
    "twmpi": ["xspace", "deconvolution"],
    "lissajous-2d": ["xspace", "deconvolution", "pinv", "image-pinv", "kaczmarz", "cg"],
    "ffl": ["deconvolution", "kaczmarz"],
    "mri-spiral": ["pinv"],
}
CHOICES = {
    "recon.relative_lambda": [1e-3, 1e-2, 0.1, -1],
    "recon.wiener_noise": [0.003, 0.01, 0.03],
    "recon.corrections.min_frequency_hz": [25e3, 40e3, 70e3, 9e9],
    "recon.corrections.trigger_shift_s": [0, 1e-7, -3e-7],
    "recon.corrections.relaxation": [True, False],
    "recon.corrections.background": [True, False],
    "recon.gridding.restore_baseline": [True, False],
    "recon.gridding.pixels": [None, [7]],
}


class Soak(logging.Handler):
    def __init__(self, seed: int, folder: Path) -> None:
        super().__init__(logging.INFO)
        self.random, self.folder, self.preset = random.Random(seed), folder, HOME
        self.problems: list[str] = []
        self.done: Counter[str] = Counter()
        self.gaps, self.last_number, self.frames_in_files = 0, None, 0
        self.runner = Runner(config.load(HOME, SHARED), views=True)
        self.runner.add_frame_sink(self.watch_numbers)
        self.window = MainWindow(self.runner, HOME)
        self.transport, self.viewer_link = self.window.part(Transport), self.window.part(ViewerLink)
        self.record = self.window.findChild(RecordTool)
        self.record.pane.folder.set_value(str(folder))
        start = SimulatedDigitizer.start

        def start_counting_afresh(digitizer, frames=None):
            self.last_number = None
            start(digitizer, frames)

        SimulatedDigitizer.start = start_counting_afresh
        sys.excepthook = lambda kind, error, trace: self.fail(error)
        threading.excepthook = lambda details: self.fail(details.exc_value)
        logging.root.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if error and not isinstance(error, InputError | DigitizerError):
            self.fail(error)

    def fail(self, error: BaseException) -> None:
        sys.__excepthook__(type(error), error, error.__traceback__)
        self.problems.append(f"unexpected {error!r}")

    def watch_numbers(self, frame, settings) -> None:
        if not frame.is_background:
            if self.last_number is not None:
                self.gaps += frame.number - self.last_number - 1
            self.last_number = frame.number

    def pause(self, seconds: float) -> None:
        faulthandler.dump_traceback_later(PATIENCE_S, exit=True)
        loop = QEventLoop()
        QTimer.singleShot(round(1e3 * seconds), loop.quit)
        loop.exec()

    def wait(self, what: str, condition) -> None:
        deadline_s = perf_counter() + PATIENCE_S
        while not condition():
            if perf_counter() > deadline_s:
                faulthandler.dump_traceback()
                raise TimeoutError(f"No {what}: {self.runner.status}")
            self.pause(0.05)

    def hammer(self) -> None:
        transport = self.transport
        buttons = (
            transport.start_action,
            transport.stop_action,
            transport.single_action,
            transport.background_action,
        )
        for _ in range(self.random.randint(3, 20)):
            self.random.choice(buttons).trigger()
            self.pause(self.random.choice([0, 0.005, 0.05]))

    def change_setting(self) -> None:
        key, values = self.random.choice([("recon.method", PRESETS[self.preset]), *CHOICES.items()])
        self.window.change({key: self.random.choice(values)})

    def change_preset(self, name: str = "") -> None:
        self.preset = name or self.random.choice(list(PRESETS))
        self.window.switch(config.load(self.preset, SHARED))

    def toggle_recording(self) -> None:
        self.record.record.trigger()

    def save_history(self) -> None:
        self.record.save.trigger()

    def kill_child(self, module: str) -> None:
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if module in " ".join(child.cmdline()[1:]).replace(str(Path(__file__).parents[1]), ""):
                    child.kill()
                    self.done[f"killed {module}"] += 1

    def kill_digitizer(self) -> None:
        self.kill_child("scanner_drivers.simulation")

    def kill_viewer(self) -> None:
        self.kill_child("viewer3d")
        self.pause(0.3)
        self.viewer_link.action.trigger()

    @contextmanager
    def blocked(self, add_sink, remove_sink):
        """Starts a run, and keeps one of its threads within a sink."""
        entered, gate = threading.Event(), threading.Event()

        def sink(*_) -> None:
            entered.set()
            gate.wait()

        def is_blocked() -> bool:
            if not self.runner.status.is_running:
                self.transport.start_action.trigger()
            return entered.is_set()

        add_sink(sink)
        try:
            self.wait("call of the sink", is_blocked)
            yield
        finally:
            remove_sink(sink)
            gate.set()

    def block_frame_sink(self) -> None:
        with self.blocked(self.runner.add_frame_sink, self.runner.remove_frame_sink):
            self.pause(self.random.uniform(0, 1))
            self.transport.stop_action.trigger()
            if not self.runner.status.stop_heard:
                self.problems.append("Stop was not heard while a frame sink blocked")

    def block_image_sink(self) -> None:
        with self.blocked(self.runner.add_image_sink, self.runner.remove_image_sink):
            self.pause(self.random.uniform(0, 1))
            self.transport.stop_action.trigger()
            self.wait("end of the drive", lambda: self.runner.status.drive is DriveState.OFF)

    @contextmanager
    def on_red_pitaya(self):
        """Switches to an emulated board. Gives it, and a list of the peak voltages that it puts out."""
        settings, peaks_v, ending = config.load(RED_PITAYA, SHARED), [], threading.Event()
        with open_server(
            Endpoint(WireProtocol.REDPITAYA, 0),
            settings.scanner,
            lambda: create_source(settings.scanner, settings.simulator),
            paced=True,
            watch_drive=lambda board: peaks_v.append(max(board.outputs_v())),
        ) as (server, port):
            thread = threading.Thread(target=server.serve, args=(ending,))
            thread.start()
            try:
                changes = {"digitizer.port": port, "digitizer.stop_input": True, "digitizer.timeout_s": 60}
                self.window.switch(config.change(settings, changes | {"recon.method": "xspace"}))
                self.wait("stop", lambda: self.runner.wait(0))
                self.last_number = None
                yield server.board, peaks_v
                self.change_preset(self.preset)
                self.wait("release of the board", lambda: self.runner.status.device is None)
            finally:
                ending.set()
                thread.join()

    def hold_stop_input(self) -> None:
        """Then, with the input let go, block a frame sink and press Stop."""
        runner = self.runner
        with self.on_red_pitaya() as (board, peaks_v):
            board.set_stop_pin(True)
            self.pause(0.1)
            self.transport.start_action.trigger()
            self.wait("refusal", lambda: runner.wait(0) or any(peaks_v))
            if any(peaks_v) or "DIO3_P" not in str(runner.status.error):
                self.problems.append(f"a held stop input gave {max(peaks_v)} V and {runner.status.error!r}")
            board.set_stop_pin(False)
            with self.blocked(runner.add_frame_sink, runner.remove_frame_sink):
                if not all(board.outputs_v()) or runner.status.drive is not DriveState.ON:
                    self.problems.append("the drive did not come on after the stop input was let go")
                self.transport.stop_action.trigger()
                self.wait("cut of the drive", lambda: not any(board.outputs_v()))
            self.wait("stop", lambda: runner.wait(0))
            if runner.status.drive is not DriveState.OFF:
                self.problems.append(f"a drive at zero is shown as {runner.status.drive}")

    def bring_a_pane_forward(self) -> None:
        self.window.docks.bring_forward(self.random.choice(list(self.window.docks.panes.values())))

    def misbehave(self, seconds: float) -> None:
        weights = {
            self.change_setting: 8, self.hammer: 3, self.toggle_recording: 3, self.bring_a_pane_forward: 2,
            self.save_history: 1, self.change_preset: 1, self.kill_digitizer: 1, self.kill_viewer: 1,
            self.block_frame_sink: 1, self.block_image_sink: 1, self.hold_stop_input: 0.2,
        }  # fmt: skip
        end_s = perf_counter() + seconds
        while perf_counter() < end_s:
            (act,) = self.random.choices(list(weights), list(weights.values()))
            self.act(act)

    def act(self, act) -> None:
        act()
        self.done[act.__name__] += 1
        self.pause(self.random.uniform(0, 0.5))
        self.transport.start_action.trigger()
        self.pause(self.random.uniform(0, 1.5))

    def settle(self) -> dict[str, float]:
        """Back to one known state, in which resources can be compared."""
        if self.record.record.isChecked():
            self.toggle_recording()
        self.change_preset(HOME)
        self.window.docks.reset()
        self.wait("pipeline", lambda: self.runner.status.progress is None)
        wanted = self.runner.tally.reconstructed.count + 110

        def images_on() -> bool:
            if self.runner.status.phase in (Phase.IDLE, Phase.FAULT):
                self.transport.start_action.trigger()
            return self.runner.tally.reconstructed.count > wanted

        self.wait("image", images_on)
        self.wait("3D button", self.viewer_link.action.isEnabled)
        self.viewer_link.action.trigger()
        self.wait("viewer", lambda: self.viewer_link.viewer.status.state is ViewerState.OPEN)
        self.wait("finished file", lambda: all(path.suffix == ".mdf" for path in self.folder.iterdir()))
        self.check_recordings()
        if not np.isfinite(self.runner.latest.image).all() or not self.runner.latest.image.any():
            self.problems.append("the image is empty or not finite")
        gc.collect()
        process = psutil.Process()
        return {
            "memory_mb": round(process.memory_info().rss / 2**20),
            "threads": process.num_threads(),
            "handles": process.num_handles() if os.name == "nt" else process.num_fds(),
            "children": len(process.children()),
        }

    def check_recordings(self) -> None:
        for path in list(self.folder.iterdir()):
            with open_scan(path) as scan:
                if not scan.frame(-1).samples.any():
                    self.problems.append(f"{path.name} ends in an empty frame")
                self.frames_in_files += int((~scan.is_background).sum())
            path.unlink()
            self.done["files checked"] += 1

    def finish(self, levels: list[dict[str, float]]) -> None:
        self.runner.stop()
        self.wait("stop", lambda: self.runner.wait(0))
        self.window.close()
        self.check_recordings()
        tally, third = self.runner.tally, max(1, len(levels) // 3)
        if self.gaps > tally.lost:
            self.problems.append(f"{self.gaps} frames were missing, and {tally.lost} reported lost")
        if tally.acquired.count != tally.reconstructed.count + tally.skipped:
            self.problems.append("some frames were neither reconstructed nor counted as skipped")
        if self.frames_in_files < self.record.recorder.frames_recorded:
            self.problems.append("the files hold fewer frames than were reported as recorded")
        # The first third loads libraries and compiles; a short run has nothing else to compare.
        for name, allowed in {"memory_mb": 80, "threads": 1, "handles": 2, "children": 0}.items():
            before, after = (
                statistics.median(row[name] for row in part)
                for part in (levels[-2 * third : -third] or levels, levels[-third:])
            )
            if after > before + allowed and (name != "memory_mb" or len(levels) == CHECKPOINTS):
                self.problems.append(f"{name} grew from {before} to {after}")
        if children := psutil.Process().children(recursive=True):
            self.problems.append(f"processes are left: {children}")
        if os.name == "posix" and (
            shared := [
                m.path
                for m in psutil.Process().memory_maps()
                if "fieldfree" in m.path and m.path.startswith(("/dev/shm", "/memfd"))
            ]
        ):
            self.problems.append(f"shared memory is left: {shared}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rounds = max(1, min(CHECKPOINTS, int(arguments.seconds / 20)))
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryDirectory() as folder:
        os.environ["FIELDFREE_HOME"] = home
        application = QApplication([])
        application.setQuitOnLastWindowClosed(False)
        soak, levels = Soak(arguments.seed, Path(folder)), []
        try:
            soak.window.show()
            levels.append(soak.settle())
            # Each kind at least once, however short the run.
            for act in (
                soak.toggle_recording,
                soak.change_setting,
                soak.kill_viewer,
                soak.kill_digitizer,
                soak.hammer,
                soak.block_frame_sink,
                soak.block_image_sink,
                soak.hold_stop_input,
            ):
                soak.act(act)
            end_s = perf_counter() + arguments.seconds
            for left in range(rounds, 0, -1):
                soak.misbehave((end_s - perf_counter()) / left)
                levels = [*levels, soak.settle()][-CHECKPOINTS:]
                print(levels[-1], flush=True)
            soak.finish(levels)
        finally:
            soak.window.close()
    faulthandler.cancel_dump_traceback_later()
    print(dict(soak.done), soak.window.report(), f"gaps seen: {soak.gaps}", sep="\n")
    print(*soak.problems or ["No problem found."], sep="\n")
    return int(bool(soak.problems))


if __name__ == "__main__":
    sys.exit(main())
