"""The presets: the TOML files beside this module. The first line of each says what it is."""

from pathlib import Path

DEFAULT_PRESET = "twmpi"
_FOLDER = Path(__file__).parent / "presets"


def preset_path(name: str) -> Path:
    return _FOLDER / f"{name}.toml"


def presets() -> dict[str, str]:
    """List the built-in presets.

    Returns
    -------
    dict of str to str
        Each preset's description by its name, with the default preset first.
    """
    names = sorted((path.stem for path in _FOLDER.glob("*.toml")), key=lambda n: (DEFAULT_PRESET not in n, n))
    return {name: preset_path(name).read_text("utf-8").partition("\n")[0].lstrip("# ") for name in names}
