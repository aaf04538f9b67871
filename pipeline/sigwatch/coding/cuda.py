"""The coder's proximal step as one CUDA kernel, in place of a pass over the codes for each operation."""

import functools
from typing import Any

import numpy as np

from sigwatch.backend import Array

THREADS_PER_BLOCK = 256

SOURCE = r"""
extern "C" __global__ void proximal_step(
    const float* codes, const float* point, const float* drive, const float* overlap,
    float* next_codes, float* next_point,
    float step, float momentum, long long size, long long bag_size, long long margin)
{
    const long long i = (long long) blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= size) return;
    // Each bag of `overlap` has a margin at both ends.
    const float pushed = overlap[i + (2 * (i / bag_size) + 1) * margin];
    const float z = fmaxf(point[i] - step * pushed + drive[i], 0.0f);
    next_codes[i] = z;
    next_point[i] = z + momentum * (z - codes[i]);
}
"""


@functools.cache
def _kernel(cupy: Any) -> Any:
    return cupy.RawKernel(SOURCE, "proximal_step")


def proximal_step(
    cupy: Any, codes: Array, point: Array, drive: Array, overlap: Array, step: float, momentum: float
) -> tuple[Array, Array]:
    """`unrolled.proximal_step` for float32 arrays of CuPy."""
    inputs = [cupy.ascontiguousarray(array) for array in (codes, point, drive, overlap)]
    next_codes, next_point = cupy.empty_like(inputs[0]), cupy.empty_like(inputs[0])
    _, n_positions, n_atoms = codes.shape
    sizes = codes.size, n_positions * n_atoms, (overlap.shape[1] - n_positions) // 2 * n_atoms
    scalars = np.float32(step), np.float32(momentum), *map(np.int64, sizes)
    n_blocks = -(-codes.size // THREADS_PER_BLOCK)
    _kernel(cupy)((n_blocks,), (THREADS_PER_BLOCK,), (*inputs, next_codes, next_point, *scalars))
    return next_codes, next_point
