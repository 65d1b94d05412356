"""Rates, latency and start-up time of `fieldfree gui`. Without a desktop, it runs itself under Xvfb."""

import gc
import json
import os
import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from time import perf_counter, time

import config
from app.loop import Runner
from app.window.shell.screen import why_no_window

LARGEST = str(Path(__file__).parent / "table1" / "2e6-500-der.toml")
CHANGES = (
    "wiener_noise=0.03", "corrections.max_frequency_hz=6e5", "corrections.relaxation=false", "method=xspace",
    "corrections.trigger_shift_s=1e-7", "method=deconvolution",
)  # fmt: skip


def run(source: str, frames: int) -> tuple[dict, float]:
    """The report of one window in the standard layout, and the time until it had closed and written that."""
    with tempfile.TemporaryDirectory() as folder:
        report, started_s = Path(folder, "report.json"), time()
        command = [
            sys.executable,
            "-m",
            "app",
            "gui",
            "--config",
            source,
            f"--frames={frames}",
            f"--report={report}",
        ]
        subprocess.run(
            command, env=os.environ | {"FIELDFREE_HOME": folder}, check=True, stdout=subprocess.DEVNULL
        )
        return json.loads(report.read_text()), report.stat().st_mtime - started_s


def change_while_imaging() -> str:
    """A change of settings every half second, and the longest time between two paints."""
    from PySide6.QtCore import QEventLoop, QTimer
    from PySide6.QtWidgets import QApplication

    from app.window.panes.image import ImagePane
    from app.window.shell.main_window import MainWindow

    def wait(seconds: float) -> None:
        loop = QEventLoop()
        QTimer.singleShot(round(1e3 * seconds), loop.quit)
        loop.exec()

    application, runner, paints_s = QApplication([]), Runner(config.load("twmpi")), []
    window = MainWindow(runner)
    window.show()
    runner.start()
    while runner.tally.displayed.count < 20 and not runner.status.error:
        wait(0.1)
    gc.freeze()
    window.part(ImagePane).painted.connect(lambda _: paints_s.append(perf_counter()))
    for change in CHANGES:
        window.change([f"recon.{change}"])
        wait(0.5)
        while runner.status.progress:
            wait(0.1)
    window.close()
    application.quit()
    pause_ms = 1e3 * max(later - earlier for earlier, later in pairwise(paints_s))
    return (
        f"{runner.tally.lost} lost, {runner.tally.skipped} not reconstructed, longest pause {pause_ms:.0f} ms"
    )


def main() -> None:
    if why_no_window() and "--inside" not in sys.argv:
        sys.exit(
            subprocess.call(
                ["xvfb-run", "-a", "-s", "-screen 0 1920x1080x24", sys.executable, __file__, "--inside"]
            )
        )
    print("Targets: every frame reconstructed, none lost, 30 painted a second, median latency under 20 ms.")
    for name, source in (
        ("twmpi", "twmpi"),
        ("2e6-500-der", LARGEST),
        ("twmpi-3d, with the viewer", "twmpi-3d"),
        ("lissajous-3d, with the viewer", "lissajous-3d"),
    ):
        run(source, 1)  # Fills the caches.
        report, _ = run(source, 500)
        latency = report["latency_ms"]
        print(
            f"{name}: {report['frames_reconstructed']} of 500 reconstructed, {report['frames_lost']} lost, "
            f"{report['fps']:.1f}/s, {report['displayed_fps']:.1f} painted/s, "
            f"latency to paint {latency['p50']:.1f} ms (p99 {latency['p99']:.1f} ms)"
        )
    print(f"From the command to the first image and a closed window: {run('twmpi', 1)[1]:.1f} s (target 5 s)")
    with tempfile.TemporaryDirectory() as home:
        os.environ["FIELDFREE_HOME"] = home
        print(f"{len(CHANGES)} changes while imaging: {change_while_imaging()} (target: none lost)")


if __name__ == "__main__":
    main()
