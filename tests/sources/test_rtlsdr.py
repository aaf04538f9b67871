"""The rtlsdr driver, through the real pyrtlsdr. Only the C library is faked."""

import itertools
import sys
import types

import numpy as np
import pytest

from sigwatch.errors import InputError, UsageError
from sigwatch.signals import Signal
from sigwatch_nodes.acquire.sources import check_source
from sigwatch_nodes.acquire.sources.rtlsdr import DRIVER, list_dongles
from sigwatch_nodes.cli import devices
from sigwatch_nodes.config.source import SourceConfig
from support.librtlsdr import BUSY, NO_ACCESS, Dongle, Library
from support.services import DEADLINE_S

DATA = np.random.default_rng(0).bytes(10 * 16_384)


def forget_pyrtlsdr():
    for name in [name for name in sys.modules if name.partition(".")[0] == "rtlsdr"]:
        del sys.modules[name]


@pytest.fixture
def plug_in(monkeypatch):
    def plug(*dongles, library=None):
        loader = types.SimpleNamespace(load_librtlsdr=lambda: library or Library(*dongles))
        monkeypatch.setitem(sys.modules, "pyrtlsdrlib", loader)
        forget_pyrtlsdr()

    yield plug
    forget_pyrtlsdr()


def test_the_dongle_with_the_serial_is_set_up_read_and_released(plug_in):
    plug_in(other := Dongle("00000001"), dongle := Dongle("attic", DATA))
    settings = {"rate_hz": 1.024e6, "centre_hz": 868.3e6, "gain_db": 30, "ppm": -12, "bias_tee": True}
    with DRIVER.open(SourceConfig(input="rtlsdr:attic", **settings)) as capture:
        assert (capture.signal, capture.sample_format) == (Signal("iq", 1.024e6, 868.3e6), "cu8")
        assert b"".join(block.data for block in list(itertools.islice(capture.blocks, 2))) == DATA
        expected = {"sample_rate": 1_024_000, "center_freq": 868_300_000, "freq_correction": -12}
        expected |= {"tuner_gain_mode": 1, "tuner_gain": 297, "bias_tee": 1}
        assert dongle.settings.items() >= expected.items()
    assert dongle.transfer_bytes % 16_384 == 0
    assert (dongle.is_open, dongle.settings["bias_tee"]) == (False, 0)
    assert "sample_rate" not in other.settings


def test_defaults_and_a_correction_of_zero(plug_in):
    plug_in(dongle := Dongle("00000001"))
    with DRIVER.open(SourceConfig(input="rtlsdr", ppm=0)) as capture:
        assert capture.signal == Signal("iq", 250e3, 433.92e6)
    assert dongle.settings["tuner_gain_mode"] == 0
    assert "bias_tee" not in dongle.settings


def test_unplugging_ends_the_blocks_with_the_cause(plug_in):
    plug_in(Dongle("1", DATA, idle=None))
    with DRIVER.open(SourceConfig(input="rtlsdr")) as capture:
        assert b"".join(next(capture.blocks).data for _ in range(10)) == DATA
        with pytest.raises(InputError, match="rtlsdr stopped: it was unplugged"):
            next(capture.blocks)


def test_a_slow_reader_loses_blocks_and_is_told(plug_in):
    plug_in(dongle := Dongle("1", DATA * 20))
    with DRIVER.open(SourceConfig(input="rtlsdr")) as capture:
        assert not next(capture.blocks).after_loss
        assert dongle.sent_all.wait(DEADLINE_S)
        assert any(block.after_loss for block in itertools.islice(capture.blocks, 70))


@pytest.mark.parametrize(
    ("source", "dongles", "cause"),
    [
        ("rtlsdr", [], "no RTL-SDR dongle is plugged in"),
        ("rtlsdr:attic", [Dongle("shed")], "no RTL-SDR has the serial number 'attic'; there is shed"),
        ("rtlsdr", [Dongle("attic"), Dongle("shed")], "choose rtlsdr:attic or rtlsdr:shed"),
        ("rtlsdr:1", [Dongle("1"), Dongle("1")], "change one with rtl_eeprom"),
        ("rtlsdr", [Dongle("1", open_error=BUSY)], "in use.*dvb_usb_rtl28xxu"),
        ("rtlsdr", [Dongle("1", open_error=NO_ACCESS)], "no permission.*udev"),
    ],
)
def test_no_other_dongle_is_taken_instead(plug_in, source, dongles, cause):
    plug_in(*dongles)
    with pytest.raises(InputError, match=cause), DRIVER.open(SourceConfig(input=source)):
        pass


@pytest.mark.parametrize("source", ["rtlsdr", "rtl_tcp://127.0.0.1"])
def test_impossible_tuning_is_refused_by_name(source):
    for rate_hz in (225_001, 300_000, 900_001, 3_200_000):
        check_source(SourceConfig(input=source, rate_hz=rate_hz))
    for rate_hz in (225_000, 300_001, 900_000, 3_200_001):
        with pytest.raises(UsageError, match=f"cannot sample at {rate_hz:,} Hz: set rate_hz"):
            check_source(SourceConfig(input=source, rate_hz=rate_hz))
    with pytest.raises(UsageError, match="cannot tune to 434 Hz: give centre_hz"):
        check_source(SourceConfig(input=source, centre_hz=433.92))


def test_a_missing_extra_and_an_old_library_say_what_to_install(plug_in, monkeypatch):
    plug_in(library=object())
    with pytest.raises(InputError, match=r"lacks functions.*pyrtlsdr\[lib\]"):
        list_dongles()
    monkeypatch.setitem(sys.modules, "rtlsdr", None)
    with pytest.raises(InputError, match=r"not installed.*pyrtlsdr\[lib\]"):
        list_dongles()
    with pytest.raises(UsageError, match="not installed"):
        check_source(SourceConfig(input="rtlsdr"))


def test_devices_lists_dongles_as_sources_even_without_portaudio(plug_in, monkeypatch, capsys):
    def no_portaudio(_name):
        return None

    plug_in(Dongle("back yard"), Dongle("1"), Dongle("1"))
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    monkeypatch.setattr("ctypes.util.find_library", no_portaudio)
    devices.command()
    output = capsys.readouterr().out
    assert "apt install libportaudio2" in output
    assert output.count("shares its serial number") == 2
    assert output.endswith("sigwatch run --source 'rtlsdr:back yard'\n")
