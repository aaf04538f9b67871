import sys
from xml.etree import ElementTree

import pytest

from sigwatch_nodes.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs ``sigwatch`` in an empty folder. Gives the exit code, the output and the complaints."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sigwatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        output, errors = capsys.readouterr()
        return ending.value.code, output, [line for line in errors.splitlines() if "labelling " not in line]

    return run


@pytest.fixture
def texts():
    """Gives every piece of text in an SVG picture."""
    return lambda path: [each.text for each in ElementTree.parse(path).iterfind(".//{*}text")]
