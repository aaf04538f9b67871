import contextlib
import json

import numpy as np
import pytest
import safetensors
import safetensors.numpy
from hypothesis import given
from hypothesis import strategies as st

import sigwatch
from sigwatch.model import from_bytes


def rewritten(path, manifest=(), weights=()):
    with safetensors.safe_open(path, "np") as file:
        text = json.dumps(json.loads(file.metadata()["sigwatch"]) | dict(manifest))
    return safetensors.numpy.save(safetensors.numpy.load_file(path) | dict(weights), {"sigwatch": text})


def test_saving_a_loaded_model_gives_the_same_file(toy_model, tmp_path):
    sigwatch.load(toy_model).save(tmp_path / "copy.safetensors")
    assert (tmp_path / "copy.safetensors").read_bytes() == toy_model.read_bytes()


@pytest.mark.parametrize(
    ("manifest", "weights", "message"),
    [
        ({"format_version": 2, "classes": 7}, {}, "format 2.*upgrade"),
        ({"thresholds": [0.5]}, {}, "one threshold for each class"),
        ({"classes": ["a", "a", "b"]}, {}, "must differ"),
        ({"classes": ["a", "unknown", "b"]}, {}, "must differ"),
        ({"depth": 10**9}, {}, "depth"),
        ({"frontend": {"kind": "audio", "n_frames": 10**12}}, {}, "n_frames"),
        ({}, {"output_bias": np.full(3, np.nan, np.float32)}, "output_bias"),
        ({}, {"sparsity": np.ones(2, np.float32)}, "sparsity"),
        ({}, {"atoms": np.ones(2, np.float32)}, "damaged"),
    ],
)
def test_an_inconsistent_model_is_refused_with_its_fault(toy_model, manifest, weights, message):
    with pytest.raises(sigwatch.UsageError, match=message):
        from_bytes(rewritten(toy_model, manifest, weights))


@given(share=st.floats(0, 0.9999))
def test_a_model_cut_short_is_refused(toy_model, share):
    data = toy_model.read_bytes()
    with pytest.raises(sigwatch.UsageError, match="damaged"):
        from_bytes(data[: int(share * len(data))])


@given(position=st.integers(0, 2500), byte=st.integers(0, 255))
def test_a_damaged_header_is_refused_or_harmless(toy_model, position, byte):
    data = bytearray(toy_model.read_bytes())
    data[position] = byte
    with contextlib.suppress(sigwatch.UsageError):
        result = from_bytes(bytes(data)).label(np.sin(np.arange(4000.0)), rate_hz=8000)
        assert all(0 <= score <= 1 for score in result.scores.values())


def test_a_header_that_claims_terabytes_is_refused():
    with pytest.raises(sigwatch.UsageError, match="not a sigwatch model"):
        from_bytes((2**42).to_bytes(8, "little") + b"{}")


def test_a_missing_model_is_refused_with_the_bundled_names():
    with pytest.raises(sigwatch.UsageError, match="no model 'esc11'; give esc10 or ism433"):
        sigwatch.load("esc11")
