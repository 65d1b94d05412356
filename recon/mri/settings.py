"""The `[recon.mri]` table."""

from recon.model import Model


class MriSettings(Model):
    pass
