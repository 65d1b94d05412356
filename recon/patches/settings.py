"""The `[recon.patches]` table."""

from recon.model import Model


class PatchSettings(Model):
    pass
