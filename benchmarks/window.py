"""Rates, latency and start-up time of `fieldfree gui`. Without a desktop, it runs itself under Xvfb."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from app.window.screen import why_no_window

LARGEST = str(Path(__file__).parent / "table1" / "2e6-500-der.toml")


def run(source: str, frames: int) -> tuple[dict, float]:
    """The report of one window in the standard layout, and how long its process lived."""
    with tempfile.TemporaryDirectory() as folder:
        report, started_s = Path(folder, "report.json"), perf_counter()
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
        return json.loads(report.read_text()), perf_counter() - started_s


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
    ):
        run(source, 1)  # Fills the caches.
        report, _ = run(source, 500)
        latency = report["latency_ms"]
        print(
            f"{name}: {report['frames_reconstructed']} of 500 reconstructed, {report['frames_lost']} lost, "
            f"{report['fps']:.1f}/s, {report['displayed_fps']:.1f} painted/s, "
            f"latency to paint {latency['p50']:.1f} ms (p99 {latency['p99']:.1f} ms)"
        )
    print(f"From the command to the first image and out again: {run('twmpi', 1)[1]:.1f} s (target 5 s)")


if __name__ == "__main__":
    main()
