"""Entering a file in the middle gives the frames that reading up to there would."""

import numpy as np
import pytest
import soundfile

from sigwatch.errors import InputError
from sigwatch.files import recordings
from sigwatch.files.recordings import open_recording
from support.recordings import chunk, piped, read, wav, write_sigmf

RAW = np.random.default_rng(0).bytes(24_000)
SOUND = np.random.default_rng(0).uniform(-0.5, 0.5, (12_000, 2))
STORED = {
    "plain.wav": wav(chunk(b"data", RAW), chunk(b"LIST", bytes(50)), n_channels=2, bits=24),
    "chunks.wav": wav(chunk(b"data", RAW[:5000]), chunk(b"kiwi", bytes(10)), chunk(b"data", RAW[5000:])),
    "no_length.wav": wav(chunk(b"data", RAW, size=0), size=36),
    "old_length.wav": wav(chunk(b"data", RAW, size=2000), size=2036),
    "cut_short.wav": wav(chunk(b"data", RAW, size=10**6)),
    "joined.wav": 2 * wav(chunk(b"data", RAW[:9000])),
    "bare_250k.cs16": RAW,
}


def assert_seeks_exactly(path):
    with open_recording(path) as recording:
        whole = np.concatenate(list(recording.frames()))
        assert len(whole) <= recording.max_frames < len(whole) + 50
    for first in (0, 1, 1000, 1001, 2500, 3999, len(whole) - 1):
        with open_recording(path) as recording:
            np.testing.assert_array_equal(np.concatenate(list(recording.frames(first))), whole[first:])


@pytest.mark.parametrize("name", STORED)
def test_stored_samples(name, tmp_path):
    (tmp_path / name).write_bytes(STORED[name])
    assert_seeks_exactly(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "subtype"),
    [*((f"a.{end}", None) for end in ("flac", "aiff", "caf", "au", "w64")), ("a.wav", "ULAW")],
)
def test_lossless_sound(name, subtype, tmp_path):
    soundfile.write(tmp_path / name, SOUND, 8000, subtype)
    assert_seeks_exactly(tmp_path / name)


def test_sigmf_with_headers_between_its_samples(tmp_path):
    captures = [{"core:sample_start": start, "core:header_bytes": 6} for start in (0, 2000)]
    assert_seeks_exactly(write_sigmf(tmp_path / "a", RAW, "ci16_le", captures=captures))


def test_lossy_sound_and_a_pipe_are_read_only_from_the_start(tmp_path):
    soundfile.write(tmp_path / "a.ogg", SOUND, 8000)
    with piped(STORED["plain.wav"]):
        for path in (tmp_path / "a.ogg", "-"):
            with open_recording(path) as recording:
                assert recording.max_frames is None
                with pytest.raises(InputError, match="from its start"):
                    next(recording.frames(5))


@pytest.mark.parametrize("path", ["./a.flac", ".//a.flac"])
def test_a_file_is_not_taken_for_a_pipe_because_of_how_its_path_is_spelled(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(recordings, "has_ffmpeg", lambda: False)
    soundfile.write("a.flac", SOUND, 8000)
    assert len(read(path)[1]) == len(SOUND)
