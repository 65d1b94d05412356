"""The `[recon.inversion]` table."""

from typing import Literal, Self

from pydantic import model_validator

from recon.core.model import Model, setting


class Inversion(Model):
    factorisation: Literal["auto", "svd", "qr", "eigen", "cholesky"] = setting(
        "auto",
        "svd and eigen can be truncated, and take a new lambda quickly. cholesky is much the fastest, but "
        "like eigen it squares the condition number. auto is cholesky where nothing is truncated and it "
        "is accurate.",
    )
    rank: int | None = setting(None, "Truncation: keep at most this many singular values.", ge=1)
    condition: float | None = setting(
        None, "Truncation: drop singular values below the greatest over this.", ge=1
    )
    energy: float | None = setting(
        None, "Truncation: keep the fewest singular values whose squares make up this fraction.", gt=0, le=1
    )
    precision: Literal["single", "double"] = setting(
        "single", "double takes twice the time and memory, and copes with a far smaller lambda."
    )
    memory_budget_bytes: float | None = setting(
        None,
        "The most that a factorisation may take; past it, Cholesky works on disk. If left out, 80 % of what "
        "is free.",
        ge=1e6,
    )

    @property
    def truncates(self) -> bool:
        return (self.rank, self.condition, self.energy) != (None, None, None)

    @model_validator(mode="after")
    def _can_truncate(self) -> Self:
        if self.truncates and self.factorisation in ("qr", "cholesky"):
            raise ValueError(
                f"{self.factorisation} has no singular values to truncate; leave out rank, condition and "
                'energy, or set factorisation to "svd" or "eigen"'
            )
        return self
