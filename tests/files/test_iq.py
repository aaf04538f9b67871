"""IQ files of every kind give the same samples, rate and frequency."""

import struct
import tarfile

import numpy as np
import pytest
import sigmf

from sigwatch.errors import InputError, UsageError
from sigwatch.files.iq import parse_sample_format
from sigwatch.signals import Signal
from support.recordings import chunk, piped, read, wav, write_sigmf

TONE = (0.7 * np.exp(2j * np.pi * 0.013 * np.arange(130_001))).astype(np.complex64)
ISM = Signal("iq", 250e3, 433.92e6)


def stored(dtype, samples=TONE):
    values, dtype = samples.view(np.float32).astype(float), np.dtype(dtype)
    if dtype.kind != "f":
        half_range = 2 ** (8 * dtype.itemsize - 1)
        values = np.round(values * half_range + (half_range - 0.5) * (dtype.kind == "u"))
    return values.astype(dtype).tobytes()


def assert_tone(samples, dtype="f4"):
    assert samples.dtype == np.complex64
    np.testing.assert_allclose(samples, TONE, atol=max(2.0 ** (2 - 8 * np.dtype(dtype).itemsize), 1e-6))


def test_unsigned_bytes_are_centred_between_two_codes():
    np.testing.assert_allclose(
        parse_sample_format("cu8").decode(bytes([0, 255, 127, 128, 9])), [-1 + 1j, (-1 + 1j) / 255], 1e-6
    )
    with pytest.raises(UsageError, match="'cu7' is not a sample format"):
        parse_sample_format("cu7")


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("g001_433.92M_250k.cu8", "u1"),
        ("G001_433.92M_250K.CS8", "i1"),
        ("g001_433.92M_250k.cs16", "<i2"),
        ("g001_433.92M_250k.cf32", "<f4"),
        ("gqrx_20240131_101500_433920000_250000_fc.raw", "<f4"),
        ("RTL-SDR-20240131_101500-433_92MHz-250KSps-1MHz.complex16s", "i1"),
        ("a_433.92M_250k.complex16u", "u1"),
        ("a_433.92M_250k.complex32s", "<i2"),
        ("a_433.92M_250k.complex32u", "<u2"),
        ("a_433.92M_250k.complex", "<f4"),
    ],
)
def test_bare_samples_with_an_odd_byte_at_the_end(tmp_path, name, dtype):
    (tmp_path / name).write_bytes(stored(dtype) + b"\x80")
    signal, samples = read(tmp_path / name)
    assert signal == ISM
    assert_tone(samples, dtype)


def test_what_is_missing_is_asked_for_and_never_guessed(tmp_path):
    (folder := tmp_path / "250k").mkdir()
    for name in ("a_433.92M.cu8", "a_433.92M_250k.bin"):
        (folder / name).write_bytes(stored("u1"))
    with pytest.raises(InputError, match="give --rate"):
        read(folder / "a_433.92M.cu8")
    with pytest.raises(InputError, match="give --sample-format"):
        read(folder / "a_433.92M_250k.bin")
    with piped(stored("u1")), pytest.raises(InputError, match=r"^standard input: .*--sample-format"):
        read("-", rate_hz=250e3)
    assert read(folder / "a_433.92M.cu8", rate_hz=250e3)[0] == ISM
    assert read(folder / "a_433.92M_250k.bin", sample_format="cu8")[0] == ISM
    with piped(stored("u1")):
        assert_tone(read("-", rate_hz=250e3, sample_format="cu8")[1], "u1")


def test_a_given_rate_overrules_a_name_but_not_a_header_and_says_so(tmp_path, caplog):
    (tmp_path / "a_250k.cu8").write_bytes(stored("u1"))
    (tmp_path / "a.wav").write_bytes(wav(chunk(b"data", stored("<i2"))))
    assert read(tmp_path / "a_250k.cu8", rate_hz=1e6)[0].rate_hz == 1e6
    assert read(tmp_path / "a.wav", rate_hz=1e6)[0].rate_hz == 16_000
    assert len(caplog.records) == 2


AUXI = chunk(b"auxi", struct.pack("<H30xI128x", 2024, 433_920_000))


@pytest.mark.parametrize(
    ("name", "rate_hz", "extra", "options", "expected"),
    [
        ("SDRSharp_20240131_101500Z_433920000Hz_IQ.wav", 48_000, b"", {}, ("iq", 433.92e6)),
        ("baseband_433920000Hz_10-15-00_31-01-2024.wav", 48_000, b"", {}, ("iq", 433.92e6)),
        ("20240131T101500Z_77500_x.wav", 12_000, chunk(b"kiwi", bytes(10)), {}, ("iq", 77.5e3)),
        ("a.wav", 192_000, AUXI, {}, ("iq", 433.92e6)),
        ("a.wav", 250_000, b"", {}, ("iq", None)),
        ("a.wav", 48_000, b"", {"centre_hz": 7e6}, ("iq", 7e6)),
        ("HDSDR_20240131_101500Z_433920kHz_AF.wav", 48_000, AUXI, {}, ("audio", None)),
        ("unique_440Hz_10m.wav", 48_000, b"", {}, ("audio", None)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_two_channel_wav_is_iq_only_with_a_sign_of_it(tmp_path, name, rate_hz, extra, options, expected):
    (tmp_path / name).write_bytes(wav(extra, chunk(b"data", stored("<i2")), rate_hz=rate_hz, n_channels=2))
    signal, samples = read(tmp_path / name, **options)
    assert (signal.kind, signal.centre_hz, signal.rate_hz) == (*expected, rate_hz)
    if signal.kind == "iq":
        assert_tone(samples, "<i2")


WIDE_NUMBERS = [
    number + order for number in ("f64", "f32", "i32", "i16", "u32", "u16") for order in ("_le", "_be")
]


@pytest.mark.parametrize("number", ["i8", "u8", *WIDE_NUMBERS])
def test_every_sigmf_datatype(tmp_path, number):
    dtype = f"{'>' if number.endswith('be') else '<'}{number[0]}{int(number.split('_')[0][1:]) // 8}"
    signal, samples = read(write_sigmf(tmp_path / "c", stored(dtype), f"c{number}"))
    assert signal == ISM
    assert_tone(samples, dtype)
    signal, samples = read(write_sigmf(tmp_path / "r", stored(dtype), f"r{number}"))
    assert signal == Signal("audio", 250e3)
    assert_tone(samples.view(np.complex64), dtype)


def test_a_pair_and_an_archive_made_by_the_sigmf_package(tmp_path):
    TONE.tofile(tmp_path / "a.sigmf-data")
    top = {"core:datatype": "cf32_le", "core:sample_rate": 250e3}
    recording = sigmf.SigMFFile(data_file=tmp_path / "a.sigmf-data", global_info=top)
    recording.add_capture(0, {"core:frequency": 433.92e6})
    recording.tofile(tmp_path / "a.sigmf-meta")
    recording.archive(tmp_path / "b.sigmf")
    for name in ("a.sigmf-meta", "a.sigmf-data", "b.sigmf"):
        signal, samples = read(tmp_path / name)
        assert signal == ISM
        assert_tone(samples)


def test_several_captures_with_headers_and_a_trailer(tmp_path):
    captures = [
        {"core:sample_start": 0, "core:frequency": 433.92e6, "core:header_bytes": 5},
        {"core:sample_start": 100_000, "core:frequency": 868e6, "core:header_bytes": 3},
    ]
    data = b"12345" + stored("<f4", TONE[:100_000]) + b"123" + stored("<f4", TONE[100_000:]) + bytes(11)
    path = write_sigmf(tmp_path / "a", data, top={"core:trailing_bytes": 11}, captures=captures)
    signal, samples = read(path)
    assert signal.centre_hz is None  # No one frequency is right for it all.
    assert_tone(samples)
    for span_s, centre_hz in [((0.1, 0.4), 433.92e6), ((0.3, 0.5), None), ((0.4, 0.5), 868e6)]:
        signal, samples = read(path, span_s=span_s)
        assert signal.centre_hz == centre_hz
        np.testing.assert_array_equal(samples, TONE[round(span_s[0] * 250e3) : round(span_s[1] * 250e3)])


def test_only_the_first_of_several_antennas_is_read(tmp_path, caplog):
    data = stored("<f4", np.stack([TONE, -TONE], 1).ravel())
    assert_tone(read(write_sigmf(tmp_path / "a", data, top={"core:num_channels": 2}))[1])
    assert "first of its 2 channels" in caplog.text


@pytest.mark.parametrize(
    ("top", "cause"),
    [
        ({"core:sample_rate": None}, "no core:sample_rate; give --rate"),
        ({"core:sample_rate": 1e15}, "outside the range"),
        ({"core:datatype": "cf16_le"}, "'cf16_le' is not a sample format"),
        ({"core:num_channels": 10**12}, "1,000,000,000,000 channels"),
        ({"core:num_channels": 0}, "0 channels"),
        ({"core:trailing_bytes": 10**15}, "holds no samples"),
        ({"core:offset": -1}, "core:offset"),
        ({"core:dataset": "../elsewhere.cu8"}, "its samples, elsewhere.cu8, are missing"),
    ],
)
def test_a_wrong_description_is_named(tmp_path, top, cause):
    with pytest.raises(InputError, match=cause):
        read(write_sigmf(tmp_path / "a", stored("<f4"), top=top))


def test_half_a_pair_and_unusable_archives(tmp_path):
    for stem in "ab":
        write_sigmf(tmp_path / stem, stored("<f4"))
    with tarfile.open(tmp_path / "two.sigmf", "w") as archive:
        for path in tmp_path.glob("*.sigmf-*"):
            archive.add(path, path.name)
    (tmp_path / "cut.sigmf").write_bytes((tmp_path / "two.sigmf").read_bytes()[:500_000])
    (tmp_path / "a.sigmf-meta").unlink()
    (tmp_path / "b.sigmf-meta").write_text("[" * 100_000)
    causes = {
        "two.sigmf": "holds 2 recordings",
        "cut.sigmf": "not a whole SigMF archive",
        "a.sigmf-data": "a.sigmf-meta, is missing",
        "b.sigmf-data": "not valid SigMF",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)


def test_real_files_of_other_tools_are_read_whole(recordings):
    signal, samples = read(recordings / "formats/20171127T104156Z_77500_iq.wav")
    assert (signal, len(samples)) == (Signal("iq", 12_001, 77_500), 680 * 512)
    for name, dtype, scale in [("enocean.complex", "<f4", 1), ("ook_overshoot.complex16s", "i1", 128)]:
        samples = read(recordings / "formats" / name, rate_hz=1e6)[1]
        np.testing.assert_array_equal(
            samples.view(np.float32), np.fromfile(recordings / "formats" / name, dtype) / scale
        )
