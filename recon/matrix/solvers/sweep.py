"""One Kaczmarz sweep, in about the time that it takes to read the matrix.

Rows go four at a time. One pass over x adds the last four rows to it and takes its products with the next
four; the rows' products with one another then give the very steps that single rows would have taken.
A complex row counts as two real rows, which act on the real and the imaginary part of x.
"""

import math

import numpy as np

from recon.core.arrays import Array
from recon.core.compiled import compiled
from recon.matrix.solvers.row_pass import BLOCK, LANES, complex_pass, real_pass

_NO_ENERGY = 1e-30
# Several problems take turns on this much of the matrix, while it is in the cache.
_TILE_BYTES, _LEAST_TILE = 2**18, 16


def aligned_zeros(*shape: int) -> Array:
    """Allocate float32 zeros that start on a cache line."""
    room = np.zeros(math.prod(shape) + LANES, np.float32)
    return room[-(room.ctypes.data // 4) % LANES :][: math.prod(shape)].reshape(shape)


def row_blocks(matrix: Array) -> tuple[Array, Array]:
    """Pack the rows as zero-padded (blocks, 4, length), and compute each block's Gram matrix."""
    parts, (count, length) = 1 + np.iscomplexobj(matrix), matrix.shape
    blocks = aligned_zeros(-(-count * parts // BLOCK), BLOCK, length + -length % LANES)
    rows = blocks.reshape(-1, blocks.shape[2])[: count * parts, :length]
    rows[::parts] = matrix.real
    if parts == 2:
        rows[1::2] = matrix.imag
    grams = blocks @ blocks.transpose(0, 2, 1)
    if parts == 2:
        # On the imaginary part of x, the rows (re, im) act as (-im, re).
        turn = np.kron(np.eye(2), [[0, -1], [1, 0]]).astype(np.float32)
        grams += turn @ grams @ turn.T
    return blocks, grams


@compiled
def sweep(
    blocks: Array, grams: Array, weight: float, data: Array, multipliers: Array, unknowns: Array, back: bool
) -> None:
    """Run one Kaczmarz sweep in place, backward if `back`.

    `data` and `multipliers` are (problems, blocks, 4), and `unknowns` is (problems, parts, length).
    """
    steps, count = np.zeros(BLOCK, np.float32), len(blocks)
    misfits, gains = np.zeros(BLOCK, np.float32), np.zeros(BLOCK, np.float32)
    a, b, c, d = (3, 2, 1, 0) if back else (0, 1, 2, 3)
    tile = count if len(data) == 1 else max(_LEAST_TILE, _TILE_BYTES // (4 * BLOCK * blocks.shape[2]))
    for turn in range(-(-count // tile) * len(data)):
        begin, problem = turn // len(data) * tile, turn % len(data)
        end = min(begin + tile, count)
        last, steps[:] = (count - 1 - begin if back else begin), 0
        for place in range(begin, end + 1):
            # The pass after the last block only adds that block's rows.
            block = (count - 1 - place if back else place) if place < end else last
            coming = max(block - 1, 0) if back else min(block + 1, count - 1)
            # The next pass waits for the steps, so all that needs no product is done before this one.
            for row in range(BLOCK):
                energy = grams[block, row, row]
                if energy > _NO_ENERGY:
                    gains[row] = 1 / (energy + weight)
                    misfits[row] = data[problem, block, row] - weight * multipliers[problem, block, row]
                else:
                    gains[row] = misfits[row] = 0
            if unknowns.shape[1] == 1:
                products = real_pass(blocks, steps, unknowns, problem, last, block, coming)
            else:
                products = complex_pass(blocks, steps, unknowns, problem, last, block, coming)
            if place == end:
                break
            last = block
            first, second, third, fourth = products[::-1] if back else products
            first = gains[a] * (misfits[a] - first)
            second = gains[b] * (misfits[b] - second - grams[block, b, a] * first)
            third += grams[block, c, a] * first + grams[block, c, b] * second
            third = gains[c] * (misfits[c] - third)
            fourth += grams[block, d, a] * first + grams[block, d, b] * second + grams[block, d, c] * third
            steps[a], steps[b], steps[c], steps[d] = first, second, third, gains[d] * (misfits[d] - fourth)
            for row in range(BLOCK):
                multipliers[problem, block, row] += steps[row]


@compiled
def combine_rows(rows: Array, factors: Array, out: Array) -> None:
    """Add `factors @ rows` to `out`, in double precision and without a copy of the rows."""
    for problem in range(len(out)):
        total = out[problem]
        for m in range(len(rows)):
            factor, row = factors[problem, m], rows[m]
            for n in range(len(total)):
                total[n] += factor * row[n]
