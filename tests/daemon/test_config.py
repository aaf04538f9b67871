"""Configuration files and flags: what is accepted, and how the rest is refused."""

import re
from pathlib import Path

import pytest

from sigwatch.errors import UsageError
from sigwatch_nodes.config.checks import check_config
from sigwatch_nodes.config.flags import configure
from sigwatch_nodes.config.reload import reloaded
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.config.source import ClassConfig, SourceConfig
from sigwatch_nodes.config.toml import read_config
from sigwatch_nodes.control import Orders
from sigwatch_nodes.models import Shelf
from sigwatch_nodes.supervise.plan import plan

ROOT = Path(__file__).parents[2]
MIC = '[sources.a]\ninput = "mic"\nmodel = "MODEL"\n'


@pytest.fixture
def load(tmp_path, toy_model, monkeypatch):
    monkeypatch.delenv("SIGWATCH_TOKEN", raising=False)

    def load(text, encoding="utf-8"):
        path = tmp_path / "sigwatch.toml"
        path.write_text(text.replace("MODEL", str(toy_model)), encoding)
        config = read_config(path)
        check_config(config, Shelf())
        return config

    return load


def from_flags(*inputs, path=None, **source_settings):
    return configure(path, inputs, source_settings=source_settings, settings={})


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.name)
def test_each_example_is_usable(path, monkeypatch):
    monkeypatch.setenv("MQTT_PASSWORD", "secret")
    monkeypatch.setenv("WEBHOOK_URL", "http://127.0.0.1/hook")
    config = read_config(path)
    check_config(config, Shelf())
    here = {name for name, source in config.sources.items() if not source.remote}
    assert {name for node in plan(config) for name in node.sources} == here


def test_every_key_is_documented():
    text = (ROOT / "docs" / "configuration.md").read_text()
    keys = [key for table in (Config, SourceConfig, ClassConfig) for key in table.__struct_fields__]
    assert [key for key in keys if not re.search(rf"^\| `\[*{key}\b", text, re.MULTILINE)] == []


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('lisen = "x"\n' + MIC, "unknown key lisen: did you mean listen?"),
        (MIC + "chanel = 1", "unknown key sources.a.chanel: did you mean channel?"),
        (
            MIC + "classes.beep.treshold = 1",
            "unknown key sources.a.classes.beep.treshold: did you mean threshold?",
        ),
        (MIC + "[clips]\nquota = 1", "unknown key clips.quota: did you mean quota_mb?"),
        (
            MIC + '[[outputs]]\ntype = "mqtt"\nuser = "x"',
            "unknown key outputs[0].user: did you mean username?",
        ),
        (MIC + '[[outputs]]\ntype = "mqt"', 'outputs[0].type must be "mqtt" or "webhook"'),
        (MIC + '[outputs]\ntype = "mqtt"', "begin each with [[outputs]]"),
        ('[source.a]\ninput = "mic"', "unknown key source: did you mean sources?"),
        ('[[sources]]\ninput = "mic"', "begin it with [sources.NAME]"),
        ('[sources]\ninput = "mic"', "begin it with [sources.NAME]"),
        ("[sources.a]", "sources.a: it needs the key `input`"),
        (MIC + "classes.beep.threshold = 1.5", "sources.a.classes.beep.threshold: expected `float` <= 1"),
        (MIC + "classes.beep.threshold = nan", "sources.a.classes.beep.threshold: expected `float`"),
        (MIC + 'rate_hz = "48k"', "sources.a.rate_hz: expected `float`, got `string`"),
        (MIC + "rate_hz = 48", "source a: a rate of 48 samples a second is outside the range"),
        (MIC + "classes.bep = {}", "has no class 'bep': did you mean beep?"),
        (MIC + "gain_db = 3", "source a: gain_db does not apply to a mic source"),
        (MIC.replace('"mic"', '"mike"'), "'mike' is not a source: start it with one of mic, file"),
        (MIC.replace('"mic"', '"mic:2"'), "number can change at any boot"),
        (MIC.replace('"mic"', '"file:"'), "it names no recording"),
        (MIC.replace('"mic"', '"file:a\\u0000"'), "null character"),
        (MIC.replace('"mic"', '"rtl_tcp://127.0.0.1:1"'), "is for sound, which a rtl_tcp source does not"),
        (MIC.replace("MODEL", "missing.safetensors"), "there is no model"),
        (MIC.replace("sources.a", 'sources."a/b"'), "'a/b' cannot name a source"),
        ('listen = "9750"\n' + MIC, "give HOST:PORT"),
        ('listen = "0.0.0.0:9750"\n' + MIC, "needs a token"),
        (
            'hub = "tcp://0.0.0.0:9752"\n' + MIC,
            "hub: tcp://0.0.0.0:9752 is not on loopback, so it needs a key",
        ),
        ('pub = "tcp://pi.lan:9751"\n' + MIC, "pub: tcp://pi.lan:9751 is not on loopback, so it needs a key"),
        ('hub = "pi.lan:9752"\n' + MIC, "hub: 'pi.lan:9752' is not an address"),
        ('hub = "tcp://[::]:9752"\nkey = "no.key"\n' + MIC, "no.key"),
        ('key = "a.key"\ntrusted_network = true\n' + MIC, "contradict each other"),
        (MIC + "\nremote = true", "is remote: say where it finds this host"),
        (MIC + '[[outputs]]\ntype = "mqtt"\nurl = "mqtt://127.0.0.1"\nlabels = ["bep"]', "no label 'bep'"),
        ("", "there is no source"),
        ("[sources", "is not valid TOML"),
    ],
    ids=lambda value: re.sub(r"\W+", " ", value)[-30:],
)
def test_a_mistake_is_refused_in_one_line_that_names_it(load, text, complaint):
    with pytest.raises(UsageError, match=re.escape(complaint)) as refusal:
        load(text)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_a_windows_editor_is_read(load, encoding):
    assert list(load(MIC, encoding).sources) == ["a"]


def test_relative_paths_count_from_the_file(load, tmp_path, toy_model):
    (tmp_path / "toy.safetensors").symlink_to(toy_model)
    config = load('state = "s"\n[sources.a]\ninput = "loop:a.wav"\nmodel = "toy.safetensors"')
    assert config.state_dir == tmp_path / "s"
    assert config.sources["a"] == SourceConfig(
        input=f"loop:{tmp_path}/a.wav", model=f"{tmp_path}/toy.safetensors"
    )


def test_sources_given_as_flags_get_names_of_their_own():
    config = from_flags(
        "mic", "mic:USB Audio", "file:x/a.wav", "loop:y/a.wav", "rtsp://me:secret@camera/s", "file:"
    )
    assert list(config.sources) == ["mic", "mic-USB-Audio", "a", "a-2", "rtsp", "file"]
    assert config.sources["rtsp"].public_input == "rtsp://camera/s"


def test_a_flag_goes_to_the_sources_that_take_it():
    sources = from_flags("mic", "rtl_tcp://127.0.0.1:1", centre_hz=868e6).sources
    assert [source.centre_hz for source in sources.values()] == [None, 868e6]


@pytest.mark.parametrize(
    ("inputs", "path", "complaint"),
    [([], None, "nothing to watch"), (["mic"], "a.toml", "not both"), ([], "mic", "put --source before it")],
)
def test_a_confused_command_line_is_explained(inputs, path, complaint):
    with pytest.raises(UsageError, match=complaint):
        from_flags(*inputs, path=path and Path(path))


def test_files_share_an_acquirer_and_devices_do_not():
    nodes = plan(from_flags("mic", "mic:USB", *(f"loop:{n}.wav" for n in range(64))))
    assert [len(node.sources) for node in nodes if node.role == "acquire"] == [1, 1, 64]


def test_a_reload_takes_thresholds_and_says_what_needs_a_restart(load, caplog):
    orders = Orders(config=load(MIC))
    new = reloaded(orders, lambda: load("analysers = 3\n" + MIC + "classes.beep.threshold = 0.9"), Shelf())
    assert new.config.sources["a"].classes == {"beep": ClassConfig(threshold=0.9)}
    assert (new.config.analysers, new.n_reloads, new.reload_ok) == (None, 1, True)
    assert "restart sigwatch to apply the other changes to: analysers" in caplog.text
