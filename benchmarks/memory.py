"""The memory of the app and of the simulator over 50,000 free-running frames."""

import psutil

import config
from app.bench.cells import CELLS
from app.loop import Runner

FRAMES = 50_000

if __name__ == "__main__":
    app, marks = psutil.Process(), [1000, *range(10_000, FRAMES + 1, 10_000)]
    with Runner(config.load(CELLS[0].path, {"simulator.paced": False})) as runner:
        runner.start(FRAMES)
        while marks:
            if runner.wait(0.1) and runner.status.error:
                raise runner.status.error
            if runner.tally.reconstructed.count >= marks[0]:
                sizes = [process.memory_info().rss / 2**20 for process in (app, *app.children())]
                print(
                    f"after {marks.pop(0):6} frames: app {sizes[0]:.1f} MB, simulator {sizes[1]:.1f} MB",
                    flush=True,
                )
        print(f"{runner.tally.report()['fps']:.0f} frames/s, {runner.tally.lost} lost")
