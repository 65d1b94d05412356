"""How long each preparation keeps the other threads from running. The limit is 0.2 s.

A thread that stands in for acquisition wakes every millisecond while another prepares a method from an empty
array cache. A pause is the time between two wakings, but at most the processor time that this process used
meanwhile, so that other programs' load counts little. Arguments choose cases by the start of their names.
"""

import os
import sys
import tempfile
import threading
import time
import traceback
from pathlib import Path

from patches import long_bore, multi_patch

import config
import recon
from app.loop.tuning import Tuning
from app.workflows.maps import maps_of
from recon.core.progress import silent

LIMIT_S = 0.2
ROOT = Path(recon.__file__).parents[1]
AUTOMATIC = "recon.automatic_lambda=true"
PREPARATIONS = {
    "x-space": ["twmpi", "recon.method=xspace"],
    "deconvolution": ["twmpi"],
    "deconvolution, slices": ["twmpi-3d"],
    "deconvolution, volume": ["lissajous-3d", "recon.method=deconvolution"],
    "line, kaczmarz": ["ffl"],
    "line, deconvolution": ["ffl", "recon.method=deconvolution"],
    "line, automatic lambda": ["ffl", "recon.method=pinv", AUTOMATIC],
    "lissajous, automatic lambda": ["lissajous-2d", AUTOMATIC],
    **{
        f"lissajous, {name}": ["lissajous-2d", f"recon.method={name}"] for name in ("kaczmarz", "cg", "fista")
    },
    **{
        f"factorisation, {name}": ["lissajous-2d", f"recon.inversion.factorisation={name}"]
        for name in ("svd", "qr", "eigen", "cholesky")
    },
    "mri, pinv": ["mri-spiral"],
    "mri, cg": ["mri-spiral", "recon.method=cg"],
    "large, pinv": ["twmpi", "recon.method=pinv"],
    "large, automatic lambda": ["twmpi", "recon.method=pinv", AUTOMATIC],
    "large, image-pinv": ["twmpi", "recon.method=image-pinv"],
    "large, volume": ["lissajous-3d"],
}


def prepare(settings):
    return recon.prepare(settings.scanner, settings.recon)


def cases():
    for name, (preset, *changes) in PREPARATIONS.items():
        yield name, lambda preset=preset, changes=changes: prepare(config.load(preset, changes))
    yield "patches of an image", lambda: prepare(long_bore(6, True))
    yield "patches of a scan", lambda: prepare(multi_patch(4))
    for preset in ("lissajous-2d", "twmpi", "ffl", "mri-spiral"):
        changes = ["recon.method=pinv"] * (preset == "ffl")
        yield f"maps, {preset}", lambda preset=preset, c=changes: maps_of(config.load(preset, c), silent)


def longest_pause(work):
    """Its length in seconds, and the line of this project that the work had reached by its end."""
    failures = []

    def run():
        try:
            work()
        except Exception as error:
            failures.append(error)

    worker, longest = threading.Thread(target=run), (0.0, "")
    clocks = time.perf_counter(), time.process_time()
    worker.start()
    while worker.is_alive():
        time.sleep(0.001)
        earlier, clocks = clocks, (time.perf_counter(), time.process_time())
        if (pause_s := min(now - then for now, then in zip(clocks, earlier, strict=True))) > longest[0]:
            longest = pause_s, place(sys._current_frames().get(worker.ident))
    if failures:
        raise failures[0]
    return longest


def place(frame):
    for caller, line in traceback.walk_stack(frame) if frame else ():
        path = Path(caller.f_code.co_filename)
        if path.is_relative_to(ROOT) and not path.relative_to(ROOT).parts[0].startswith("."):
            return f"{path.relative_to(ROOT).as_posix()}:{line}"
    return ""


def main():
    Tuning().use_cores(False)  # As in a Runner that images.
    worst_s = 0.0
    for name, work in cases():
        if name.startswith(tuple(sys.argv[1:]) or ""):
            with tempfile.TemporaryDirectory() as folder:
                os.environ["FIELDFREE_CACHE"], began_s = folder, time.process_time()
                pause_s, line = longest_pause(work)
            worst_s = max(worst_s, pause_s)
            print(
                f"{name:30} {time.process_time() - began_s:6.1f} s {pause_s * 1e3:6.0f} ms  {line}",
                flush=True,
            )
    print(f"Longest pause: {worst_s * 1e3:.0f} ms (limit: {LIMIT_S * 1e3:.0f} ms)")
    return int(worst_s > LIMIT_S)


if __name__ == "__main__":
    sys.exit(main())
