"""Where the window's recordings go."""

import os
from pathlib import Path

import platformdirs

from app.workflows.folders import home_folder
from recon.core.errors import InputError

# The characters that Windows forbids. They are refused on every system, since recordings get copied.
_FORBIDDEN = set('<>:"/\\|?*')


def default_folder() -> Path:
    if os.environ.get("FIELDFREE_HOME"):
        return home_folder() / "recordings"
    return platformdirs.user_documents_path() / "fieldfree"


def named_file(folder: Path, name: str) -> Path:
    name = name.strip()
    if wrong := next((letter for letter in name if letter in _FORBIDDEN or letter < " "), None):
        raise InputError(f"A file's name cannot have {wrong!r} in it. Change the name of the recording.")
    return folder / (name if name.lower().endswith(".mdf") else f"{name or 'scan'}.mdf")
