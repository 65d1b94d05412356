"""The benchmark's results as tables."""

from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table


def print_results(results: dict[str, Any]) -> None:
    """Print the results as tables in the terminal."""
    console = Console(markup=False, highlight=False, width=max(Console().width, 120))
    cells = results["table1"]
    console.print(results["machine"])
    console.print(
        _table(
            "Table 1: milliseconds a frame",
            ["cell", "p50", "p99", "baseline p50", "baseline p99", "ratio", "paper", "error"],
            (
                [
                    name,
                    *_pair(cell["product_ms"]),
                    *_pair(cell["baseline_ms"]),
                    f"{cell['ratio']:.1f}x",
                    f"{cell['paper_ms']:.1f}",
                    f"{cell['error']:.2%}",
                ]
                for name, cell in cells.items()
            ),
        )
    )
    console.print(f"Geometric mean of the ratios: {results['geometric_mean']:.1f}x\n")
    stages = list(dict.fromkeys(stage for cell in cells.values() for stage in cell["stages_ms"]))
    rows = (
        [name, *(f"{cell['stages_ms'][stage]:.3f}" if stage in cell["stages_ms"] else "" for stage in stages)]
        for name, cell in cells.items()
    )
    console.print(_table("Median milliseconds by stage", ["cell", *stages], rows))
    if results["table2"]:
        columns = ["cell", "frames/s", "missed", "latency p50", "p99", "window frames/s", "painted/s"]
        console.print(
            _table(
                f"Table 2: through the loop over ZeroMQ; window on {results['display']}",
                [*columns, "to paint p50", "free run", "paper", "MB", "stolen"],
                (_loop_row(name, runs) for name, runs in results["table2"].items()),
            )
        )


def _loop_row(name: str, runs: dict[str, Any]) -> list[str]:
    headless, window = runs["headless"], runs["window"]
    missed = sum(
        run["frames_lost"] + run["frames_acquired"] - run["frames_reconstructed"]
        for run in (headless, window)
    )
    return [
        name,
        f"{headless['fps']:.1f}",
        str(missed),
        *_pair(headless["latency_ms"]),
        f"{window['fps']:.1f}",
        f"{window['displayed_fps']:.1f}",
        f"{window['latency_ms']['p50']:.1f}",
        f"{runs['free_running']['fps']:.0f}",
        f"{runs['paper_fps']:.0f}",
        str(max(headless["memory_mb"], window["memory_mb"])),
        f"{headless['stolen_percent']:.0f}%",
    ]


def _pair(times_ms: dict[str, float]) -> list[str]:
    return [f"{times_ms['p50']:.2f}", f"{times_ms['p99']:.2f}"]


def _table(title: str, columns: list[str], rows: Iterable[list[str]]) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for index, column in enumerate(columns):
        table.add_column(column, justify="right" if index else "left", no_wrap=not index)
    for row in rows:
        table.add_row(*row)
    return table
