"""The `[recon.solver]` table."""

from recon.model import Model


class SolverSettings(Model):
    pass
