"""Where the app keeps what belongs to its user: layout, saved presets, the log."""

import os
from pathlib import Path

import platformdirs


def home_folder() -> Path:
    """Made on demand. FIELDFREE_HOME moves it."""
    folder = Path(os.environ.get("FIELDFREE_HOME") or platformdirs.user_data_path("fieldfree", False))
    folder.mkdir(parents=True, exist_ok=True)
    return folder
