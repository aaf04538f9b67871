import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigwatch.frontend.windows import Geometry, Windower
from sigwatch.signals import Signal


def windows_of(blocks, signal, geometry):
    windower = Windower(signal, geometry)
    return [window for block in blocks for window in windower.feed(block)] + windower.flush()


@given(
    cuts=st.lists(st.integers(0, 9000), max_size=12),
    rate_hz=st.sampled_from([8000, 16_000, 44_100]),
    kind=st.sampled_from(["audio", "iq"]),
)
def test_any_chunking_gives_the_same_windows(cuts, rate_hz, kind):
    noise = np.random.default_rng(0).standard_normal(18_000).astype(np.float32)
    samples = noise.view(np.complex64) if kind == "iq" else noise[:9000]
    signal, geometry = Signal(kind, rate_hz), Geometry(16_000, 700, 300)
    whole = windows_of([samples], signal, geometry)
    pieces = windows_of(np.split(samples, sorted(cuts)), signal, geometry)
    assert [window.start_sample for window in pieces] == [window.start_sample for window in whole]
    for expected, found in zip(whole, pieces, strict=True):
        np.testing.assert_array_equal(found.samples, expected.samples)


@pytest.mark.parametrize(
    ("n_samples", "spans"),
    [(0, []), (4, [(0, 4)]), (10, [(0, 10)]), (14, [(0, 10), (4, 14)]), (15, [(0, 10), (4, 14), (5, 15)])],
)
def test_windows_cover_the_stream_without_padding(n_samples, spans):
    windows = windows_of([np.arange(n_samples)], Signal("audio", 8000), Geometry(8000, 10, 4))
    assert [(start, samples.tolist()) for start, samples in windows] == [
        (a, list(range(a, b))) for a, b in spans
    ]


def test_resampling_does_not_delay_the_signal():
    click = np.zeros(48_000, np.float32)
    click[24_000] = 1
    (window,) = windows_of([click], Signal("audio", 48_000), Geometry(16_000, 16_000, 16_000))
    assert window.samples.argmax() == 8000
