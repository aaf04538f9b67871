import pytest
import soundfile as sf

from support.sounds import scene


@pytest.fixture
def write_scene(tmp_path):
    """Writes a WAV file of toy sounds, and returns its path."""

    def write(name, sounds, duration_s, rate_hz=16_000):
        path = tmp_path / f"{name}.wav"
        sf.write(path, scene(sounds, duration_s, rate_hz), rate_hz)
        return path

    return write
