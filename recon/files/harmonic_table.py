"""Read a spectrometer's table of harmonics."""

from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.tables import read_table

TABLE_ENDINGS = ".csv", ".tsv", ".txt"
_HEADINGS = "harmonic", "amplitude", "phase_deg"
_HIGHEST = 2000


def read_harmonics(path: Path) -> tuple[Array, Array]:
    """Return the harmonics' numbers, and each one's amplitude times exp(i phase)."""
    table = read_table(path)
    names = [name.lower().lstrip("# ").replace(" ", "_") for name in table.names]
    if np.iscomplexobj(table.values) or any(names.count(heading) != 1 for heading in _HEADINGS):
        raise InputError(
            f"{path} is headed {','.join(table.names) or 'by nothing'}. Give it real columns under the "
            f"heading "
            f"{','.join(_HEADINGS)}."
        )
    numbers, amplitudes, phases_deg = (table.values[:, names.index(heading)] for heading in _HEADINGS)
    if (
        (numbers % 1).any()
        or numbers.min() < 1
        or numbers.max() > _HIGHEST
        or len(set(numbers)) < len(numbers)
    ):
        raise InputError(
            f"The harmonics in {path} must be whole numbers from 1 to {_HIGHEST}, each once. Mend them."
        )
    if (amplitudes < 0).any():
        raise InputError(f"{path} has negative amplitudes. Give them on a linear scale, not in dB.")
    return numbers.astype(int), amplitudes * np.exp(1j * np.radians(phases_deg))
