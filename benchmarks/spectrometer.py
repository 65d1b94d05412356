"""Does the spectrometer keep up with a gapless 25 kHz stream?

Run: python -m benchmarks.spectrometer [SECONDS]

The preset runs at its own pace through the simulator and through the Red Pitaya and NI emulations. Every
frame is averaged, and the results are read four times a second, as the window does. The exit status is 1 if a
frame is lost or skipped.
"""

import sys
import time
from contextlib import nullcontext

import config
from app.loop import Runner
from app.workflows.spectrometer.live import LiveSpectrometer
from tests.support.spectrometer import DRIVE_COIL, NI, red_pitaya


def keeps_up(name, settings, seconds):
    """Print one digitizer's counts, and return whether every frame was averaged."""
    live, costs_s, frames = LiveSpectrometer(), [], round(seconds / settings.scanner.interval_s)

    def take(snapshot):
        started_s = time.thread_time()
        live.take(snapshot)
        costs_s.append(time.thread_time() - started_s)

    with Runner(settings) as runner:
        runner.add_signal_sink(take)
        runner.take_background(5)
        while not (runner.background or runner.status.error):
            time.sleep(0.05)
        runner.wait()
        runner.start(frames)
        while not runner.wait(0.25):
            live.read("", 0, 0)
        tally, averaged = runner.tally, live.state[1]
        cost_ms = 1e3 * sum(costs_s) / max(len(costs_s), 1)
        print(
            f"{name}: {averaged} of {frames} frames averaged, {tally.lost} lost, {tally.skipped} skipped; "
            f"{cost_ms:.1f} ms of CPU for a frame of {1e3 * settings.scanner.interval_s:g} ms. "
            f"{runner.status.error or ''}"
        )
        return averaged == frames and not tally.lost and not tally.skipped


def main(seconds):
    """Run all three digitizers."""
    preset = config.load("spectrometer")
    card = config.change(config.change(preset, NI), {"digitizer.drive_coils": [DRIVE_COIL]})
    results = []
    for name, opened in (
        ("Simulator", nullcontext((preset, None))),
        ("Red Pitaya", red_pitaya(preset)),
        ("NI card", nullcontext((card, None))),
    ):
        with opened as (settings, _):
            results.append(keeps_up(name, settings, seconds))
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if len(sys.argv) > 1 else 10.0))
