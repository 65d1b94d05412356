"""The `fieldfree bench` command."""

import json
import os
import platform
import statistics
from typing import Annotated, Any

from typer import Option

from app.bench.cells import CELLS
from app.terminal import progress_display
from recon.core.errors import InputError


def command(
    as_json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
    names: Annotated[
        list[str] | None, Option("--cell", metavar="NAME", help="Only this cell. May be repeated.")
    ] = None,
    frames: Annotated[
        int, Option(metavar="N", min=0, help="Frames in each run of the loop; 0 leaves it out.")
    ] = 250,
    seconds: Annotated[float, Option(min=0, help="How long each pipeline is timed.")] = 1.0,
) -> None:
    """Time the ten cells of the paper's tables against its own method. It takes some minutes."""
    from app.bench.printing import print_results
    from app.bench.table1 import measure_cell
    from app.bench.table2 import measure_loop
    from viewer3d.viewer import missing_display

    known = [cell.name for cell in CELLS]
    if unknown := sorted(set(names or ()) - set(known)):
        raise InputError(f"--cell {unknown[0]} is no cell. Choose from {', '.join(known)}.")
    cells = [cell for cell in CELLS if not names or cell.name in names]
    python = platform.python_version()
    results: dict[str, Any] = {
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {python}",
        "display": "Qt's off-screen platform" if missing_display() else "the display",
        "table1": {},
        "table2": {},
    }
    with progress_display() as progress:
        for cell in cells:

            def report(label: str, fraction: float, name: str = cell.name) -> None:
                progress(f"{name}: {label}", fraction)

            results["table1"][cell.name] = measure_cell(cell, seconds, report)
        for index, cell in enumerate(cells if frames else ()):
            progress("Running the loop", index / len(cells))
            results["table2"][cell.name] = measure_loop(cell, frames)
    ratios = [cell["ratio"] for cell in results["table1"].values()]
    results["geometric_mean"] = round(statistics.geometric_mean(ratios), 2)
    if as_json:
        print(json.dumps(results, indent=2))
    else:
        print_results(results)
