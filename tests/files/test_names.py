import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigwatch.errors import UsageError
from sigwatch.files.folders import find_recordings
from sigwatch.files.names import parse_hertz, parse_name


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("g001_433.92M_250k.cu8", (250e3, 433.92e6, "cu8")),
        ("g002_1024k_868.3M.cs16", (1024e3, 868.3e6, "cs16")),
        ("door 2.4Msps 433920kHz.cf32", (2.4e6, 433.92e6, "cf32")),
        ("door_2,4Msps_1.09GHz.cfile", (2.4e6, 1.09e9, "cf32")),
        ("HackRF-20240131_101500-433_920MHz-2_500MSps-2MHz.complex16s", (2.5e6, 433.92e6, "cs8")),
        ("door_433.92M_2.4M.cu8", (None, None, "cu8")),  # A bare M is never a rate.
        ("door_250k_1000k.cu8", (None, None, "cu8")),
        ("250k/433M/mk250k2.cu8", (None, None, "cu8")),
    ],
)
def test_names(name, expected):
    assert parse_name(name) == expected


@given(
    st.text("abcXYZ é犬-", max_size=9),
    st.integers(24_000, 999_999),
    st.integers(225, 3200),
    st.sampled_from(["cu8", "cs8", "cs16", "cf32"]),
    st.sampled_from([str.lower, str.upper, str]),
)
def test_any_name_that_rtl_433_would_write(prefix, centre_khz, rate_khz, ending, recase):
    name = recase(f"{prefix}g001_{centre_khz / 1000:g}M_{rate_khz}k.{ending}")
    assert parse_name(name) == (1000 * rate_khz, 1000 * centre_khz, ending)


@given(st.lists(st.sampled_from([*"0159._-,kMG /\0٣", "Hz", "sps", "gqrx_", "_fc", "9" * 400])).map("".join))
def test_any_name_gives_finite_numbers_or_none(name):
    assert all(value is None or 0 <= value < 1e22 for value in parse_name(name)[:2])


def test_rates_and_frequencies_as_typed():
    typed = ["250k", "250000", "2.5e5", "0.25M", " 250 kHz ", "250kS/s", "250ksps"]
    assert {parse_hertz(text) for text in typed} == {250e3}
    for text in ("", "fast", "-1", "nan", "433,92M", "1e999"):
        with pytest.raises(UsageError, match="write it like"):
            parse_hertz(text)


def test_a_folder_yields_each_recording_once_and_nothing_else(tmp_path):
    wanted = ["A.WAV", "b c/犬.flac", "pair.sigmf-meta", "x_250k.cu8"]
    others = [".DS_Store", "._A.WAV", "__MACOSX/A.wav", "notes.txt", "pair.sigmf-data", "x_250k.sigmf-meta"]
    for name in [*wanted, *others, "z.bin"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "b c/loop").symlink_to(tmp_path)
    assert find_recordings(tmp_path) == [str(tmp_path / name) for name in wanted]
    assert find_recordings(tmp_path, headerless=True)[-1] == str(tmp_path / "z.bin")
