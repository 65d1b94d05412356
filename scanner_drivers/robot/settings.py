"""The `[robot]` table."""

from recon.model import Model


class RobotSettings(Model):
    pass
