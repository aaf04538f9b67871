"""A mistake in an output is found when the configuration is loaded, and its message gives no secret away."""

import msgspec
import pytest

from sigwatch.errors import UsageError
from sigwatch_nodes.outputs.config import OutputConfig, access_to, check_outputs

MQTT = {"type": "mqtt", "url": "mqtt://127.0.0.1"}
HOOK = {"type": "webhook", "url": "https://127.0.0.1/hush"}


def parse(*tables):
    return msgspec.convert(tables, list[OutputConfig])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (HOOK | {"url": "127.0.0.1/hush"}, "write it as http://"),
        (HOOK | {"url": "http://127.0.0.1:hush/"}, "malformed"),
        (HOOK | {"url": "http://[hush"}, "malformed"),
        (HOOK | {"url": "http://a..b/hush"}, "malformed"),
        (HOOK | {"url": {"env": "TWO_LINES"}}, "malformed"),
        (HOOK | {"url": {"env": "UNSET"}}, "UNSET holds nothing"),
        (HOOK | {"url": {"file": "token"}}, "not an absolute path"),
        (HOOK | {"url": {"file": "$FOLDER/absent"}}, "No such file"),
        (HOOK | {"url": {"file": "$FOLDER/binary"}}, "not a short UTF-8 text"),
        (HOOK | {"url": {"file": "$FOLDER/long"}}, "not a short UTF-8 text"),
        (HOOK | {"headers": {"Token": {"env": "TWO_LINES"}}}, "header Token must be one line"),
        (HOOK | {"headers": {"Token: hush": ""}}, "malformed name"),
        (HOOK | {"headers": {"Content-Length": "1"}}, "set by sigwatch"),
        (HOOK | {"ca_file": "/absent.pem"}, "cannot read certificates"),
        (HOOK | {"labels": ["Dog"]}, "no label 'Dog': use dog, remote"),
        (HOOK | {"sources": ["roof"], "labels": ["dog"]}, "no label 'dog': use remote"),
        (HOOK | {"sources": ["shed"]}, "no source 'shed': use porch, roof"),
        (MQTT | {"url": "127.0.0.1:1883"}, "write it as mqtt://"),
        (MQTT | {"url": "mqtt://me:hush@127.0.0.1"}, "use the keys username, password"),
        (MQTT | {"password": {"env": "TWO_LINES"}}, "no username"),
        (MQTT | {"ca_file": "/absent.pem"}, "does not use TLS"),
        *[(MQTT | {"topic": topic}, "cannot begin a topic") for topic in ["", "a/", "a/#", "$SYS", "a\0"]],
    ],
)
def test_mistakes(table, cause, monkeypatch, tmp_path):
    monkeypatch.setenv("TWO_LINES", "http://127.0.0.1/hush\nhush")
    monkeypatch.setenv("FOLDER", str(tmp_path))
    monkeypatch.delenv("UNSET", raising=False)
    (tmp_path / "binary").write_bytes(b"hush\xff")
    (tmp_path / "long").write_bytes(b"hush" * 10_000)
    with pytest.raises(UsageError, match=f"^output '{table['type']}': .*{cause}") as refusal:
        check_outputs(parse(table), {"porch": ["dog"], "roof": ["remote"]})
    assert "hush" not in str(refusal.value)


def test_names_must_differ():
    check_outputs(parse(HOOK, MQTT, HOOK | {"name": "second"}))
    with pytest.raises(UsageError, match="two outputs are named 'webhook'"):
        check_outputs(parse(HOOK, HOOK))


def test_a_password_in_the_configuration_itself_is_refused_with_the_cure():
    with pytest.raises(UsageError, match=r'password = \{ env = "NAME" \}') as refusal:
        check_outputs(parse(MQTT | {"username": "me", "password": "hush"}))
    assert "hush" not in str(refusal.value)


def test_a_secret_file_saved_by_a_windows_editor(tmp_path):
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbfhush \xc3\xa9\r\n")
    table = MQTT | {"url": "mqtts://[::1]", "username": "me", "password": {"file": str(tmp_path / "secret")}}
    access = access_to(*parse(table))
    assert (access.host, access.port, access.tls, access.password) == ("::1", 8883, True, "hush é")
    assert "hush" not in repr(access)
