import json
import subprocess

import numpy as np
import pytest

from sigwatch.errors import InputError, UsageError
from sigwatch.signals import Signal
from sigwatch_nodes.acquire.sources import check_source
from sigwatch_nodes.acquire.sources.rtl_tcp import DRIVER
from sigwatch_nodes.config.source import SourceConfig
from support.radios import RtlTcp, as_cu8
from support.services import DEADLINE_S, eventually, free_port, program
from support.transmitters import band

DATA = np.random.default_rng(0).bytes(100_000)


def test_the_dongle_is_set_up_and_every_byte_arrives():
    settings = {"rate_hz": 1.024e6, "centre_hz": 868.3e6, "gain_db": 29.7, "ppm": -12, "bias_tee": True}
    received = bytearray()
    with (
        RtlTcp((DATA, "hang up")) as server,
        DRIVER.open(SourceConfig(input=server.url, **settings)) as capture,
    ):
        assert (capture.signal, capture.sample_format) == (Signal("iq", 1.024e6, 868.3e6), "cu8")
        with pytest.raises(InputError, match="hung up"):
            list(map(received.extend, (block.data for block in capture.blocks)))
        eventually(lambda: len(server.commands) == 6)
    assert received == DATA
    assert dict(server.commands) == {1: 868_300_000, 2: 1_024_000, 3: 1, 4: 297, 5: -12, 0x0E: 1}


def test_what_is_not_configured_is_left_to_the_server():
    with RtlTcp() as server, DRIVER.open(SourceConfig(input=server.url)):
        eventually(lambda: len(server.commands) == 3)
    assert dict(server.commands) == {1: 433_920_000, 2: 250_000, 3: 0}


@pytest.mark.parametrize("greeting", [b"SSH-2.0-OpenSSH_9.2\r\n", b"RTL0"])
def test_another_service_is_not_taken_for_a_radio(greeting):
    with (
        RtlTcp((b"", "hang up"), greeting=greeting) as server,
        pytest.raises(InputError, match="does not answer as rtl_tcp"),
        DRIVER.open(SourceConfig(input=server.url)),
    ):
        pass
    assert not server.commands


def test_a_server_that_is_busy_or_down_is_named(monkeypatch):
    monkeypatch.setattr("sigwatch_nodes.acquire.sources.rtl_tcp._GREETING_TIMEOUT_S", 0.5)
    with RtlTcp(greeting=b"") as server:
        for url, cause in [
            (server.url, "one client at a time"),
            (f"rtl_tcp://127.0.0.1:{free_port()}", "reach"),
        ]:
            with pytest.raises(InputError, match=cause), DRIVER.open(SourceConfig(input=url)):
                pass


@pytest.mark.parametrize("target", ["", ":1234", "pi:port", "pi:0", "pi:99999", "[::1", "a..b"])
def test_a_wrong_address_is_refused(target):
    with pytest.raises(UsageError, match="write it as rtl_tcp://HOST:PORT"):
        check_source(SourceConfig(input=f"rtl_tcp://{target}"))


def test_rtl_433_takes_the_test_server_for_the_real_one():
    """It tunes with the same commands as the driver, and decodes what it is sent."""
    data = as_cu8(4 * band([("doorbell", 0.3, 0.2, 20e3)], 2.0, noise_level=0.005))
    decoder = "n=bell,m=OOK_PWM,s=300,l=900,g=2000,r=12000"
    with RtlTcp((data, "stall")) as server:
        options = f"-c 0 -f 868.3M -s 250k -g 29.7 -p 12 -R 0 -X {decoder} -F json -E quit".split()
        call = [program("rtl_433", "rtl-433"), "-d", server.url, *options]
        output = subprocess.run(call, capture_output=True, timeout=DEADLINE_S, check=False).stdout
    assert json.loads(output.splitlines()[0])["rows"][0]["len"] == 33
    assert dict(server.commands).items() >= {1: 868_300_000, 2: 250_000, 3: 1, 4: 297, 5: 12}.items()
