import numpy as np
import pytest

from sigwatch.errors import InputError, UsageError
from sigwatch.signals import Signal
from sigwatch_nodes.acquire.sources import check_source
from sigwatch_nodes.acquire.sources.rtsp import DRIVER
from sigwatch_nodes.config.source import SourceConfig
from support.radios import Camera
from support.services import program

SAMPLES = np.random.default_rng(0).integers(-9999, 9999, 48_000)


def test_a_camera_is_heard_until_it_hangs_up():
    program("ffmpeg", "ffmpeg")
    received = bytearray()
    with Camera(SAMPLES, 16_000) as camera, DRIVER.open(SourceConfig(input=camera.url)) as capture:
        assert (capture.signal, capture.sample_format) == (Signal("audio", 16_000), "f32")
        with pytest.raises(InputError, match=r"^rtsp://127.0.0.1:\d+/live"):
            list(map(received.extend, (block.data for block in capture.blocks)))
    np.testing.assert_array_equal(np.frombuffer(received, np.float32) * 32768, SAMPLES)


def test_a_refusal_is_explained_without_the_password():
    program("ffmpeg", "ffmpeg")
    with (
        Camera(SAMPLES, 16_000, "401 Unauthorized") as camera,
        pytest.raises(InputError, match="401 Unauthorized") as refusal,
        DRIVER.open(SourceConfig(input=camera.url)),
    ):
        pass
    assert "hunter2" not in str(refusal.value)


def test_without_ffmpeg_it_says_to_install_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(UsageError, match=r"rtsp://127\.0\.0\.1/live, install ffmpeg"):
        check_source(SourceConfig(input="rtsp://admin:hunter2@127.0.0.1/live"))
