"""The `[recon.inversion]` table."""

from typing import Literal

from recon.model import Model, setting


class Inversion(Model):
    factorisation: Literal["svd", "cholesky"] = setting(
        "svd", "SVD can be truncated, and takes a new lambda at once. Cholesky is much faster the first time."
    )
    rank: int | None = setting(None, "SVD: keep at most this many singular values.", ge=1)
    condition: float | None = setting(None, "SVD: drop singular values below the greatest over this.", ge=1)
