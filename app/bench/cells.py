"""The ten cells of the paper's Table 1, and what it measured for them."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Cell:
    """One benchmark configuration, with the paper's figures for it."""

    name: str
    paper_ms: float
    """Table 1: reconstruction and display."""
    paper_fps: float
    """Table 2: from the button to the image."""

    @property
    def path(self) -> Path:
        """The cell's configuration file, in benchmarks/table1 or an installed package's copy of it."""
        installed = Path(__file__).parent / "table1"
        folder = installed if installed.is_dir() else Path(__file__).parents[2] / "benchmarks" / "table1"
        return folder / f"{self.name}.toml"


CELLS = (
    Cell("2e5-100-der", 15.0, 31),
    Cell("2e5-100-sm", 25.5, 31),
    Cell("2e5-500-der", 42.0, 17),
    Cell("2e5-500-sm", 47.5, 14),
    Cell("2e6-100-der", 40.0, 7),
    Cell("2e6-100-sm", 50.5, 7),
    Cell("2e6-500-der", 71.0, 6),
    Cell("2e6-500-sm", 76.5, 6),
    Cell("2e5-fourier", 18.6, 31),
    Cell("2e6-fourier", 25.1, 9),
)
