import ast
import functools
import sys
from pathlib import Path

import numpy as np
import pytest

import sigwatch
from sigwatch.backend import choose_device, to_host
from sigwatch.coding import cuda as kernels
from sigwatch.coding.unrolled import Coder, safe_step
from sigwatch.model import analyser_of
from support import transmitters
from support.references import fista
from support.sounds import scene, write_class_folders

SOUND = np.concatenate([scene([(1, "beep"), (5, "sweep")], 9, 16_000), np.zeros(80_000, np.float32)])


def assert_alike(found, expected):
    assert found.scores == pytest.approx(expected.scores, abs=1e-3)
    assert [event.label for event in found.events] == [event.label for event in expected.events] != []


def test_sound_gets_the_scores_of_the_cpu(cuda, toy_model):
    on_gpu, on_cpu = (sigwatch.load(toy_model, device=device) for device in ("cuda", "cpu"))
    assert (on_gpu.device, sigwatch.load(toy_model).device) == ("cuda", "cuda")
    assert_alike(on_gpu.label(SOUND, rate_hz=16_000), on_cpu.label(SOUND, rate_hz=16_000))


def test_radio_gets_the_scores_of_the_cpu(cuda):
    band = transmitters.band([("doorbell", 0.1, 0.3, 40e3)], 0.6, 250e3)
    assert_alike(*(sigwatch.load("ism433", device=d).label(band, rate_hz=250e3) for d in ("cuda", "cpu")))


def test_the_fused_kernel_matches_the_float64_reference(cuda):
    rng, put = np.random.default_rng(0), choose_device("cuda").put
    atoms, signals = rng.standard_normal((7, 4, 5), np.float32), rng.standard_normal((3, 30, 5), np.float32)
    step = safe_step(atoms)
    codes = to_host(Coder(put(atoms), put(np.ones(7, np.float32)), step, 6).encode(put(signals)))
    for signal, found in zip(signals, codes, strict=True):
        np.testing.assert_allclose(found, fista(atoms, signal, 1.0, 6, step), atol=1e-5)


def test_both_stages_of_training_give_the_model_of_the_cpu(cuda, tmp_path):
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(
        "[dictionary]\natoms_per_class = 2\nshared_atoms = 2\nbatches = 1\n"
        "[refinement]\nhidden_units = 32\nsteps = 100\nbatch_instances = 16\nlearning_rate = 0.02\n"
        "[calibration]\nrehearsals = 0\n[augmentation]\nspeeds = []\nvoices = 0\n"
    )
    data = write_class_folders(tmp_path / "data", ("beep", "sweep"), n_each=2)
    sigwatch.train(data, recipe=recipe, device="cuda").save(tmp_path / "model")
    result = sigwatch.load(tmp_path / "model", device="cpu").label(SOUND, rate_hz=16_000)
    assert [event.label for event in result.events] == ["beep", "sweep"]


def test_a_batch_of_sound_goes_in_once_and_only_levels_and_scores_come_out(counts, toy_model):
    analyser = analyser_of(sigwatch.load(toy_model, device="cuda"))
    geometry = analyser.manifest.frontend.geometry(0)
    windows = [scene([(1, "beep")], 3, geometry.rate_hz)[: geometry.window_samples]] * 8
    analyser.observe(windows, geometry.rate_hz)
    counts.clear()
    analyser.observe(windows, geometry.rate_hz)
    assert counts == {"in": 1, "out": 2, "launches": analyser.coder.depth - 1}


def test_the_stand_in_refuses_what_cupy_refuses(counts):
    cupy = sys.modules["cupy"]
    with pytest.raises(TypeError):
        cupy.asarray(np.ones(3)) + np.ones(3)
    with pytest.raises(TypeError, match="device"):
        cupy.zeros_like(cupy.asarray(np.ones(3)), device="gpu")


def test_every_array_function_in_the_library_exists_in_cupy(real_cupy):
    names = {
        ast.unparse(node)
        for path in Path(sigwatch.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and ast.unparse(node).startswith("xp.")
        and "(" not in ast.unparse(node)
    }
    assert "xp.fft.rfft" in names
    for name in names:
        functools.reduce(getattr, name.split(".")[1:], real_cupy)


def test_nvrtc_compiles_the_kernel_and_rejects_a_broken_one():
    nvrtc = pytest.importorskip("cuda.bindings.nvrtc", reason="needs the extra nvrtc")

    def compiles(source):
        _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], [])
        return nvrtc.nvrtcCompileProgram(program, 1, [b"--gpu-architecture=sm_75"])[0] == 0

    assert compiles(kernels.SOURCE)
    assert not compiles(kernels.SOURCE.replace("fmaxf", "fmaxx"))


def test_asking_for_cuda_without_it_names_the_cure(monkeypatch, toy_model):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(sigwatch.UsageError, match="CuPy is not installed; install sigwatch with the extra"):
        sigwatch.load(toy_model, device="cuda")
    assert sigwatch.load(toy_model).device == "cpu"


def test_asking_for_cuda_without_a_gpu_names_the_cure(monkeypatch, real_cupy):
    monkeypatch.setitem(sys.modules, "cupy", real_cupy)
    monkeypatch.setattr(real_cupy.cuda, "is_available", lambda: False)
    with pytest.raises(sigwatch.UsageError, match="finds no GPU"):
        choose_device("cuda")
