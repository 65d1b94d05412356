"""The encoding matrix exp(-2 pi i (k r + f t)), and the coils as a factor on it."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.matrix.inversion.memory import check_free
from recon.matrix.inversion.operators import ALL, Operator, adjoint_times, spans

_CHUNK_VALUES = 2**16


def phasors(left: Array, right: Array, dtype: np.dtype[Any]) -> Array:
    """Return exp(-2 pi i left right^T). Whole turns are removed in double precision."""
    out = np.empty((len(left), len(right)), dtype)
    for rows in spans(len(left), max(1, _CHUNK_VALUES // max(1, len(right)))):
        turns = left[rows] @ right.T
        angles = (np.rint(turns) - turns).astype(out.real.dtype)
        angles *= 2 * np.pi
        out.real[rows], out.imag[rows] = np.cos(angles), np.sin(angles)
    return out


class Waves(Operator):
    """The encoding matrix, with rows (kx, ky, kz, t) and columns (x, y, z, f).

    Off-resonance and chemical shift add to f, non-linear gradients add to the position, and a mask leaves
    columns out.
    """

    plane: tuple[list[Array], Array] | None = None
    """If the voxels lie on a regular grid: its coordinates along x, y and z, and the columns' mask."""
    is_separable = False
    """Whether the matrix is a product of one table for each axis, which makes its Gram matrix cheap."""

    def __init__(self, samples: Array, voxels: Array, dtype: np.dtype[Any]) -> None:
        self.samples, self.voxels, self.dtype = samples, voxels, dtype
        self.shape = len(samples), len(voxels)
        self.energy = float(math.prod(self.shape))
        self._kept: Array | None = None

    @property
    def key(self) -> tuple[object, ...]:
        """The values that define the matrix, for a cache key."""
        return self.samples, self.voxels, self.dtype

    @property
    def bytes_to_keep(self) -> int:
        """The memory that `keep` would take."""
        return math.prod(self.shape) * self.dtype.itemsize

    def keep(self) -> None:
        """Store the dense matrix, so that frames need not recompute its exponentials."""
        self._kept = self.block(ALL, ALL)

    def block(self, rows: slice | Array, columns: slice) -> Array:
        """Return a dense block of the matrix."""
        if self._kept is not None:
            return self._kept[rows, columns]
        return phasors(self.samples[rows], self.voxels[columns], self.dtype)

    def adjoint(self, data: Array) -> Array:
        """Multiply (rows, vectors) by the conjugate transpose."""
        return super().adjoint(data) if self._kept is None else adjoint_times(self._kept, data)


class Lattice:
    """Separable Fourier encoding of a regular grid.

    The matrix is a product of one small table for each axis, and its Gram matrix depends only on the distance
    between two voxels.
    """

    def __init__(self, wavenumbers: Array, coordinates: list[Array], dtype: np.dtype[Any]) -> None:
        """Build the tables. `coordinates` are evenly spaced, along x, y and z."""
        self._wavenumbers, self._coordinates, self._dtype = wavenumbers, coordinates, dtype
        counts = sorted(len(axis) for axis in coordinates)
        needed = (
            3 * len(wavenumbers) * (counts[2] * counts[1] if counts[0] > 1 else sum(counts)) * dtype.itemsize
        )
        check_free(needed, f"Encoding {len(wavenumbers):,} samples", "Use fewer voxels (recon.mri.size).")
        self.slow, self.fast = _tables(wavenumbers, coordinates, dtype)

    @cached_property
    def correlation(self) -> tuple[Array, Array]:
        """The Gram matrix's entry for every distance, and voxel codes whose differences index them."""
        total = correlation(self._wavenumbers, self._coordinates, np.ones(len(self._wavenumbers)))
        places = np.indices([len(axis) for axis in self._coordinates[::-1]]).reshape(3, -1)
        codes = np.ravel_multi_index(tuple(places), total.shape)
        # Rolled so that a negative difference counts from the end.
        return np.roll(total.ravel(), -(total.size // 2)).astype(self._dtype), np.asarray(codes)


def correlation(wavenumbers: Array, coordinates: list[Array], weights: Array) -> Array:
    """Sum weight times exp(2 pi i k d) over the samples, for each distance d between voxels: (z, y, x)."""
    distances = [np.concatenate([axis[0] - axis[:0:-1], axis - axis[0]]) for axis in coordinates]
    total: Any = 0
    for rows in spans(len(wavenumbers)):
        slow, fast = _tables(wavenumbers[rows], distances, np.dtype(complex))
        total += (slow.T @ (fast * weights[rows, None])).conj()
    return np.asarray(total.reshape([len(axis) for axis in distances[::-1]]))


def _tables(wavenumbers: Array, coordinates: list[Array], dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """Build the phasors (samples, voxels along the slower axes) and (samples, voxels along the fastest)."""
    fastest = next((axis for axis in range(3) if len(coordinates[axis]) > 1), 0)
    others = [np.zeros(1) if axis == fastest else coordinates[axis] for axis in (2, 1, 0)]
    positions = np.stack(np.meshgrid(*others, indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    fast = phasors(wavenumbers[:, fastest, None], coordinates[fastest][:, None], dtype)
    return phasors(wavenumbers, positions, dtype), fast


class LatticeWaves(Waves):
    """`Waves` with fast products, for the voxels of a `Lattice` at which `mask` is set."""

    is_separable = True

    def __init__(self, samples: Array, voxels: Array, lattice: Lattice, mask: Array) -> None:
        super().__init__(samples, voxels, lattice.fast.dtype)
        self._lattice, self._mask = lattice, mask

    @property
    def bytes_to_keep(self) -> int:
        """Zero, since `keep` stores nothing."""
        return 0

    def keep(self) -> None:
        """Do nothing: the lattice's tables are faster than a stored matrix."""

    def forward(self, images: Array) -> Array:
        """Multiply (columns, vectors) by the matrix."""
        slow, fast = self._lattice.slow, self._lattice.fast
        whole = np.zeros((images.shape[1], len(self._mask)), self.dtype)
        whole[:, self._mask] = images.T
        if slow.shape[1] == 1:
            return np.asarray(slow * (fast @ whole.T))
        planes = whole.reshape(len(whole), slow.shape[1], -1)
        return np.stack([np.einsum("ij,ij->i", slow @ plane, fast) for plane in planes], axis=1)

    def adjoint(self, data: Array) -> Array:
        """Multiply (rows, vectors) by the conjugate transpose."""
        slow, fast, conjugate = self._lattice.slow, self._lattice.fast, data.conj()
        if slow.shape[1] == 1:
            return np.asarray((fast.T @ (slow * conjugate))[self._mask].conj())
        images = [((slow * vector[:, None]).T @ fast).ravel()[self._mask] for vector in conjugate.T]
        return np.asarray(np.stack(images, axis=1).conj())

    def gram(self, first: slice, second: slice) -> Array:
        """Return a block of A^H A."""
        entries, codes = self._lattice.correlation
        codes = codes[self._mask]
        return np.asarray(entries[codes[first, None] - codes[second]])

    def row_gram(self, first: slice, second: slice) -> Array:
        """Return a block of A A^H."""
        if not self._mask.all():
            return super().row_gram(first, second)
        slow, fast = (
            table[first] @ table[second].conj().T for table in (self._lattice.slow, self._lattice.fast)
        )
        return np.asarray(slow * fast)


class WithCoils(Operator):
    """The SENSE encoding matrix: one copy of the rows for each coil, weighted by its sensitivity."""

    def __init__(self, waves: Waves, sensitivities: Array) -> None:
        """Combine the encoding with `sensitivities` of (coils, columns)."""
        self.waves, self.coils, self.dtype = waves, sensitivities.astype(waves.dtype), waves.dtype
        self.shape = len(sensitivities) * waves.shape[0], waves.shape[1]
        self.energy = waves.shape[0] * float(np.square(np.abs(sensitivities), dtype=float).sum())

    def block(self, rows: slice, columns: slice) -> Array:
        """Return a dense block of the matrix."""
        coils, samples = np.divmod(np.arange(*rows.indices(self.shape[0])), self.waves.shape[0])
        return np.asarray(self.waves.block(samples, columns) * self.coils[coils, columns])

    def forward(self, images: Array) -> Array:
        """Multiply (columns, vectors) by the matrix."""
        seen = (self.coils.T[:, :, None] * images[:, None]).reshape(len(images), -1)
        data = self.waves.forward(seen).reshape(self.waves.shape[0], len(self.coils), -1)
        return data.transpose(1, 0, 2).reshape(self.shape[0], -1)

    def adjoint(self, data: Array) -> Array:
        """Multiply (rows, vectors) by the conjugate transpose."""
        side_by_side = data.reshape(len(self.coils), self.waves.shape[0], -1).transpose(1, 0, 2)
        images = self.waves.adjoint(side_by_side.reshape(self.waves.shape[0], -1))
        images = images.reshape(len(images), len(self.coils), -1)
        return np.asarray(np.einsum("cn,ncv->nv", self.coils.conj(), images))

    def gram(self, first: slice, second: slice) -> Array:
        """Return a block of A^H A."""
        overlap = self.coils[:, first].conj().T @ self.coils[:, second]
        return np.asarray(self.waves.gram(first, second) * overlap)
