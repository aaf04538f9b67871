"""An ordinary sound file gives the samples of a clean one, or a message that names the cause."""

import os
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from sigwatch.errors import InputError
from sigwatch.files.recordings import open_recording
from sigwatch.signals import Signal
from support.recordings import chunk, piped, read, wav

RATE_HZ = 16_000
TIME_S = np.arange(3 * RATE_HZ + 7) / RATE_HZ
INTEGERS = np.round(12_000 * np.sin(2 * np.pi * (300 + 100 * TIME_S) * TIME_S)).astype("<i2")
PCM, SWEEP = INTEGERS.tobytes(), (INTEGERS / 32768).astype(np.float32)
CLEAN = wav(chunk(b"data", PCM))


def error_db(samples):
    n = min(len(samples), len(SWEEP))
    return 10 * np.log10(np.mean((samples[:n] - SWEEP[:n]) ** 2) / np.mean(SWEEP**2) + 1e-30)


@pytest.fixture
def clean(tmp_path):
    (tmp_path / "clean.wav").write_bytes(CLEAN)
    return tmp_path / "clean.wav"


@pytest.mark.parametrize(
    ("container", "subtype", "limit_db"),
    [
        *(("WAV", subtype, -100) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        *(("WAV", subtype, -25) for subtype in ("PCM_U8", "ULAW", "ALAW")),
        *((container, "PCM_24", -100) for container in ("WAVEX", "RF64", "W64", "FLAC", "AIFF", "CAF")),
        ("WAVEX", "FLOAT", -100),
        ("OGG", "VORBIS", -25),
        ("OGG", "OPUS", -20),
        ("MP3", "MPEG_LAYER_III", -25),
    ],
)
def test_every_format_gives_the_same_sound(tmp_path, monkeypatch, caplog, container, subtype, limit_db):
    monkeypatch.setenv("PATH", "")  # None of these needs ffmpeg.
    path = tmp_path / "Ünï cödé 犬.WAV"  # The contents decide, not the ending.
    soundfile.write(path, SWEEP, RATE_HZ, subtype, format=container)
    signal, samples = read(path)
    assert (signal, samples.dtype, samples.shape) == (Signal("audio", RATE_HZ), np.float32, SWEEP.shape)
    assert error_db(samples) < limit_db
    assert not caplog.records


@pytest.mark.parametrize("rate_hz", [8000, 44_100, 192_000, 384_000])
@pytest.mark.parametrize("n_channels", [1, 2, 6])
def test_rates_and_channels(tmp_path, rate_hz, n_channels):
    soundfile.write(tmp_path / "a.wav", np.tile(INTEGERS[:, None], n_channels), rate_hz)
    signal, samples = read(tmp_path / "a.wav")
    assert signal == Signal("audio", rate_hz)
    np.testing.assert_allclose(samples, SWEEP, atol=1e-6)


AWKWARD_WAVS = {
    "extra chunks": wav(chunk(b"bext", b"odd"), chunk(b"data", PCM), chunk(b"wamd", b"\x7f" * 9001)),
    "tags that the RIFF length omits": CLEAN + chunk(b"LIST", b"\x7f" * 9000),
    "an ID3 tag": CLEAN + b"ID3\x04" + b"\x7f" * 9000,
    "stray bytes": CLEAN + b"\r\n",
    "length 0": wav(chunk(b"data", PCM, 0), size=0),
    "length 0 in an endless RIFF": wav(chunk(b"data", PCM, 0), size=0xFFFF_FFFF),
    "length 0xFFFFFFFF": wav(chunk(b"data", PCM, 0xFFFF_FFFF), size=0xFFFF_FFFF),
    "arecord's length": wav(chunk(b"data", PCM, 0x8000_0000), size=0x8000_0024),
    "a length last saved long ago": wav(chunk(b"data", PCM, 20_000), size=20_036),
    "several data chunks": wav(chunk(b"data", PCM[:500]), chunk(b"note", b"x"), chunk(b"data", PCM[500:])),
    "two files joined": wav(chunk(b"data", PCM[:500])) + wav(chunk(b"data", PCM[500:])),
}


@pytest.mark.parametrize("name", AWKWARD_WAVS)
def test_awkward_wav_is_read_exactly_from_a_file_and_a_pipe(tmp_path, caplog, name):
    (tmp_path / "a.wav").write_bytes(AWKWARD_WAVS[name])
    np.testing.assert_array_equal(read(tmp_path / "a.wav")[1], SWEEP)
    with piped(AWKWARD_WAVS[name]):
        np.testing.assert_array_equal(read("-")[1], SWEEP)
    assert not caplog.records


@pytest.mark.parametrize("ending", ["wav", "flac"])
def test_a_file_cut_short_is_read_as_far_as_it_goes(tmp_path, caplog, ending):
    path = tmp_path / f"a.{ending}"
    soundfile.write(path, INTEGERS, RATE_HZ)
    os.truncate(path, path.stat().st_size * 3 // 4 | 1)
    samples = read(path)[1]
    assert 0.65 < len(samples) / len(SWEEP) < 0.85
    np.testing.assert_array_equal(samples, SWEEP[: len(samples)])
    assert str(path) in caplog.text


@pytest.mark.parametrize("channels", [(1, 0), (0, 1), (1, -1), (1, -1, 0, 1)])
def test_a_silent_or_inverted_channel_takes_nothing_away(tmp_path, channels):
    hum = np.random.default_rng(0).normal(0.01, 1e-4, (len(SWEEP), 1)) * (np.array(channels) == 0)
    soundfile.write(tmp_path / "a.wav", np.outer(SWEEP, channels) + hum, RATE_HZ, "FLOAT")
    np.testing.assert_allclose(read(tmp_path / "a.wav")[1], SWEEP, atol=1e-6)


def test_different_sounds_in_two_channels_are_both_kept(tmp_path):
    other = 0.1 * np.sin(2 * np.pi * 3000 * TIME_S)
    soundfile.write(tmp_path / "a.wav", np.stack([SWEEP, other], 1), RATE_HZ, "FLOAT")
    np.testing.assert_allclose(read(tmp_path / "a.wav")[1], (SWEEP + other) / 2, atol=1e-6)


def test_a_channel_that_wakes_up_makes_no_click(tmp_path):
    slow = 0.5 * np.cos(2 * np.pi * 20 * TIME_S)
    late = 0.5 * np.sin(2 * np.pi * 30 * TIME_S) * (TIME_S >= 1)
    soundfile.write(tmp_path / "a.wav", np.stack([slow, late], 1), RATE_HZ, "FLOAT")
    assert np.abs(np.diff(read(tmp_path / "a.wav")[1])).max() < 0.01


def test_values_that_are_not_numbers_become_zero(tmp_path, caplog):
    damaged, expected = SWEEP.copy(), SWEEP.copy()
    damaged[[5, 9000, 9001, 30_000]], expected[[5, 9000, 9001, 30_000]] = [np.nan, np.inf, -np.inf, 1e38], 0
    soundfile.write(tmp_path / "a.wav", damaged, RATE_HZ, "FLOAT")
    np.testing.assert_array_equal(read(tmp_path / "a.wav")[1], expected)
    assert "4 of 48007 values" in caplog.text
    soundfile.write(tmp_path / "a.wav", SWEEP * np.nan, RATE_HZ, "FLOAT")
    with pytest.raises(InputError, match="none of its samples is a number"):
        read(tmp_path / "a.wav")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "it is empty"),
        (wav(chunk(b"data", b"")), "holds no samples"),
        (CLEAN[:30], "damaged"),
        (b"<html>Not found</html>", "damaged"),
        (wav(chunk(b"data", PCM), rate_hz=0), "a rate of 0"),
        (wav(chunk(b"data", PCM), rate_hz=4_000_000_000), "outside the range"),
        (wav(chunk(b"data", PCM), n_channels=30_000), "30,000 channels"),
        (CLEAN + wav(chunk(b"data", PCM), rate_hz=8000), "different formats"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_is_named_with_the_cause(tmp_path, data, cause):
    (tmp_path / "a.wav").write_bytes(data)
    with pytest.raises(InputError, match=rf"^{tmp_path}/a\.wav: [^\n]*{cause}"):
        read(tmp_path / "a.wav")


def test_a_header_that_claims_terabytes_allocates_nothing(tmp_path):
    ds64 = chunk(b"ds64", (2**44).to_bytes(8, "little") * 3 + bytes(4))
    (tmp_path / "a.wav").write_bytes(b"RF64" + wav(ds64, chunk(b"data", PCM, 0xFFFF_FFFF))[4:])
    tracemalloc.start()
    samples = read(tmp_path / "a.wav")[1]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(samples, SWEEP)
    assert peak_bytes < 2**20


def test_memory_does_not_grow_with_the_file(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav(chunk(b"data", b"", 0), rate_hz=48_000))
    os.truncate(tmp_path / "a.wav", 44 + 10**8)
    tracemalloc.start()
    with open_recording(tmp_path / "a.wav") as recording:
        n_samples = sum(map(len, recording.blocks()))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert n_samples == 5 * 10**7
    assert peak_bytes < 2**20


@given(st.dictionaries(st.integers(12, 63), st.integers(0, 255), max_size=6), st.integers(13, 400))
def test_a_damaged_header_gives_samples_or_a_message(changes, length):
    data = bytearray(CLEAN[:400])
    for position, value in changes.items():
        data[position] = value
    with piped(bytes(data[:length])), suppress(InputError):
        assert np.isfinite(read("-")[1]).all()


def test_a_span_is_cut_at_the_sample(clean):
    np.testing.assert_array_equal(read(clean, span_s=(0.75, 2.1))[1], SWEEP[12_000:33_600])


def test_bare_sound_on_standard_input():
    with piped(PCM):
        signal, samples = read("-", sample_format="s16", rate_hz=RATE_HZ)
    assert signal == Signal("audio", RATE_HZ)
    np.testing.assert_array_equal(samples, SWEEP)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("-a:b.m4a", []),
        ("a.3gp", ["-c:a", "aac"]),
        ("a.mp4", ["-f", "lavfi", "-i", "color=size=32x32:duration=3", "-c:v", "mpeg4"]),
    ],
)
def test_phone_recordings_and_video_go_through_ffmpeg(clean, ffmpeg, monkeypatch, name, options):
    monkeypatch.chdir(clean.parent)
    ffmpeg("-i", clean, *options, f"file:{name}")
    signal, samples = read(name)
    assert signal.rate_hz == RATE_HZ
    assert 0 <= len(samples) - len(SWEEP) < 2048
    assert error_db(samples) < -20
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="files, install ffmpeg"):
        read(name)


def test_a_video_without_sound_is_named_as_such(tmp_path, ffmpeg):
    ffmpeg("-f", "lavfi", "-i", "color=size=32x32:duration=1", "-c:v", "mpeg4", tmp_path / "a.mp4")
    with pytest.raises(InputError, match="no sound track"):
        read(tmp_path / "a.mp4")


@pytest.mark.parametrize("container", ["wav", "flac", "ogg", "caf", "au"])
def test_what_ffmpeg_writes_to_a_pipe_is_read_whole(clean, ffmpeg, container):
    data = ffmpeg("-i", clean, "-f", container, "-")
    (saved := clean.with_name(f"saved.{container}")).write_bytes(data)
    with piped(data):
        results = [read("-")[1], read(saved)[1]]
    for samples in results:
        assert abs(len(samples) - len(SWEEP)) < 1024
        assert error_db(samples) < -20


def test_an_mp3_that_does_not_state_its_length_is_read_whole(tmp_path, ffmpeg):
    """Its length is estimated from the first frame, which here is much larger than the rest."""
    loud_then_quiet = np.concatenate(
        [np.random.default_rng(0).normal(0, 0.2, RATE_HZ), np.zeros(9 * RATE_HZ)]
    )
    soundfile.write(tmp_path / "a.wav", loud_then_quiet, RATE_HZ)
    (tmp_path / "a.mp3").write_bytes(ffmpeg("-i", tmp_path / "a.wav", "-q:a", 2, "-f", "mp3", "-"))
    assert len(read(tmp_path / "a.mp3")[1]) >= 10 * RATE_HZ


def test_a_chained_ogg_is_read_whole(clean, ffmpeg, monkeypatch, caplog):
    """As saved from an internet stream, or joined with cat."""
    links = [ffmpeg("-i", clean, "-f", "ogg", "-") for _ in range(2)]
    (path := clean.with_suffix(".ogg")).write_bytes(b"".join(links))
    assert abs(len(read(path)[1]) - 2 * len(SWEEP)) < 2048
    monkeypatch.setenv("PATH", "")
    read(path)
    assert "only the first 3.0 s were read; for the rest, install ffmpeg" in caplog.text
