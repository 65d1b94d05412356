"""The `[recording]` table."""

from recon.model import Model


class RecordingSettings(Model):
    pass
