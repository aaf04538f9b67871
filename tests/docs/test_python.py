"""Every Python example is run. The blocks of a page share their names, as at one prompt."""

import pytest

import sigwatch
from support.manual import PAGES, read_page

NEEDS_THE_DAEMON = {"docs/wire.md"}  # See the walk-throughs.
BRIEF = "dictionary.batches = 2\nrefinement.steps = 5\ncalibration.rehearsals = 0\naugmentation.voices = 0\n"


@pytest.fixture
def brief_training(monkeypatch, tmp_path):
    """The walk-through has trained in earnest. Here training stops after a few steps."""
    train = sigwatch.train
    (tmp_path / "brief.toml").write_text(BRIEF)
    monkeypatch.setattr(
        sigwatch, "train", lambda *data, **options: train(*data, **options | {"recipe": "brief.toml"})
    )


@pytest.mark.usefixtures("brief_training")
@pytest.mark.parametrize(
    "name", [name for name in PAGES if read_page(name).code("python") and name not in NEEDS_THE_DAEMON]
)
def test_the_examples_of_a_page_run(name, reader, capsys):
    blocks = read_page(name).code("python")
    assert not any("127.0.0.1" in block.text for block in blocks), "run it against a daemon on a free port"
    reader.python(blocks)
    assert capsys.readouterr().out


def test_the_library_s_page_has_every_public_name():
    code = " ".join(block.text for block in read_page("docs/library.md").code("span"))
    assert [name for name in sigwatch.__all__ if name not in code] == []
