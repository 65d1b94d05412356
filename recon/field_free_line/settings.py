"""The `[recon.line]` table."""

from recon.model import Model


class LineSettings(Model):
    pass
