"""A stand-in for CuPy, for machines without a GPU.

Its arrays are array-api-strict's on a second device, which refuse to mix with NumPy's as CuPy's do. Each call
must exist in the real CuPy and fit its signature there. CUDA kernels are compiled as C++ and run on the CPU.
"""

import ctypes
import importlib
import inspect
import os
import shutil
import subprocess
import sys
from collections import Counter
from types import SimpleNamespace

import array_api_strict as strict
import numpy as np
import pytest

DEVICE = strict.Device("device1")
GRID = """
#include <cmath>
#define __global__
static thread_local struct { unsigned x; } blockIdx, blockDim, threadIdx;
%(source)s
template <typename... A> void each_thread(void (*kernel)(A...), unsigned n_blocks, void** values) {
    for (blockIdx.x = 0; blockIdx.x < n_blocks; blockIdx.x++)
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; threadIdx.x++) {
            int n = 0;
            std::apply(kernel, std::tuple<A...>{*(A*) values[n++]...});
        }
}
extern "C" void launch(unsigned n_blocks, unsigned n_threads, void** values) {
    blockDim.x = n_threads;
    each_thread(%(name)s, n_blocks, values);
}
"""


class Checked:
    """The names of `stand_in` that `real` has too."""

    def __init__(self, real, stand_in):
        self._real, self._stand_in = real, stand_in

    def __getattr__(self, name):
        real = getattr(self._real, name)
        ours = getattr(self._stand_in, name, None) or getattr(strict, name)
        if inspect.ismodule(real):
            found = Checked(real, ours)
        elif name == "ndarray" or not callable(ours):
            found = ours
        else:
            found = self._checked(real, ours)
        setattr(self, name, found)
        return found

    @staticmethod
    def _checked(real, ours):
        signature = inspect.signature(real) if inspect.isfunction(real) else None

        def call(*arguments, **options):
            if signature:
                signature.bind(*arguments, **options)
            else:
                assert not options, "CuPy's ufuncs and kernels take the standard's arguments by position"
            return ours(*arguments, **options)

        return call


class Gpu:
    """What the standard leaves out: transfers, which are counted, and kernels."""

    ndarray = type(strict.asarray(0))
    cuda = SimpleNamespace(is_available=lambda: True)

    def __init__(self, folder):
        self.counts, self._folder = Counter(), folder

    def asarray(self, values, dtype=None):
        self.counts["in"] += not isinstance(values, self.ndarray)
        return strict.asarray(values, dtype=dtype, device=DEVICE, copy=True)

    def asnumpy(self, array):
        self.counts["out"] += 1
        return array._array.copy()

    def zeros(self, shape, dtype):
        return strict.zeros(shape, dtype=dtype, device=DEVICE)

    def ascontiguousarray(self, array):
        return strict.asarray(np.ascontiguousarray(array._array), device=DEVICE)

    def RawKernel(self, source, name):  # noqa: N802
        library = self._folder / f"{name}.so"
        program = "#include <tuple>\n" + GRID % {"source": source, "name": name}
        command = ["c++", "-std=c++17", "-O2", "-shared", "-fPIC", "-x", "c++", "-", "-o", library]
        subprocess.run(command, input=program, text=True, check=True)

        def launch(grid, block, arguments):
            self.counts["launches"] += 1
            values = [np.array(a._array.ctypes.data if isinstance(a, self.ndarray) else a) for a in arguments]
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            ctypes.CDLL(library).launch(*grid, *block, pointers)

        return launch


@pytest.fixture(scope="session")
def real_cupy():
    """CuPy itself, which loads without a GPU. It may lie apart, so that other tests do not find it."""
    with pytest.MonkeyPatch.context() as patch:
        if folder := os.environ.get("SIGWATCH_TEST_CUPY"):
            patch.syspath_prepend(folder)
        try:
            cupy = importlib.import_module("cupy")
        except ImportError:
            pytest.skip("needs CuPy, installed or in the folder SIGWATCH_TEST_CUPY")
    if folder:  # All of it goes: some parts load lazily, and would fail for whoever touched them next.
        for name in [name for name in sys.modules if name.startswith("cupy")]:
            del sys.modules[name]
    return cupy


@pytest.fixture(scope="session")
def stand_in(real_cupy, tmp_path_factory):
    if not shutil.which("c++"):
        pytest.skip("needs a C++ compiler")
    gpu = Gpu(tmp_path_factory.mktemp("kernels"))
    return Checked(real_cupy, gpu), gpu.counts


@pytest.fixture
def counts(stand_in, monkeypatch):
    """Makes ``device="cuda"`` use the stand-in, and counts its transfers and launches."""
    cupy, counts = stand_in
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    counts.clear()
    return counts


@pytest.fixture(params=["stand-in", pytest.param("gpu", marks=pytest.mark.gpu)])
def cuda(request):
    """Runs a test on the stand-in, and on a real GPU if there is one."""
    if request.param == "stand-in":
        request.getfixturevalue("counts")
    elif not pytest.importorskip("cupy", reason="needs CuPy and a GPU").cuda.is_available():
        pytest.skip("needs a GPU")
