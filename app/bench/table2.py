"""Table 2: frame rate and latency of the real commands, from the simulated scanner over ZeroMQ."""

import json
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from app.bench.cells import Cell
from scanner_drivers.processes import end_child, start_child
from viewer3d.viewer import missing_display

_FREE_RUNNING_FACTOR = 4


def run_command(*arguments: str) -> dict[str, Any]:
    """Run `fieldfree ARGUMENTS`. Return its report, with its peak memory and the CPU's steal time."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "report.json"
        # A home of its own, so that the window has its standard layout and the user's is left alone.
        environment = {"FIELDFREE_HOME": folder} | (
            {"QT_QPA_PLATFORM": "offscreen"} if missing_display() else {}
        )
        child = start_child("app", *arguments, "--report", str(report), environment=environment)
        process, peak = psutil.Process(child.pid), 0
        psutil.cpu_times_percent()
        try:
            while child.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, process.memory_info().rss)
                time.sleep(0.1)
        finally:
            end_child(child)
        if child.returncode:
            raise ChildProcessError(f"fieldfree {' '.join(arguments)} ended with status {child.returncode}")
        figures: dict[str, Any] = json.loads(report.read_text("utf-8"))
    # A virtual machine's host may take the cores away for milliseconds, which shows in the p99.
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0)
    return figures | {"memory_mb": round(peak / 2**20), "stolen_percent": stolen}


def measure_loop(cell: Cell, frames: int) -> dict[str, Any]:
    """Run one cell headless, in the window, and unpaced, and return the three reports."""
    chosen = "--config", os.fspath(cell.path)
    unpaced = "--set", "simulator.paced=false", "--frames", str(_FREE_RUNNING_FACTOR * frames)
    return {
        "headless": run_command("run", *chosen, "--frames", str(frames)),
        "window": run_command("gui", *chosen, "--frames", str(frames)),
        "free_running": run_command("run", *chosen, *unpaced),
        "paper_fps": cell.paper_fps,
    }
