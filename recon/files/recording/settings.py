"""The `[recording]` table."""

from recon.core.model import FilePath, Model, setting


class RecordingSettings(Model):
    folder: FilePath | None = setting(
        None, "Where the window puts recordings. If left out, 'fieldfree' in the user's documents."
    )
    keep_free_bytes: float = setting(64e6, "A recording stops before it leaves less room on its disk.", ge=0)
    buffer_s: float = setting(10.0, "A recording stops when the disk is this far behind the scanner.", gt=0)
    buffer_bytes: float = setting(1e9, "It also stops when this much waits in memory for the disk.", gt=0)
    history_s: float = setting(30.0, "How far the window can save into the past.", ge=0)
    history_bytes: float = setting(350e6, "The most memory that this history takes.", ge=0)
