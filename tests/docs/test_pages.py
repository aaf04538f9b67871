"""What can be checked of every page without running it."""

import json
import re
import tomllib
from urllib.parse import unquote, urlsplit

import pytest
import typer

from sigwatch.learning.recipe import Recipe, read_recipe
from sigwatch.manifest import BUNDLED
from sigwatch_nodes.cli import _application
from sigwatch_nodes.config.checks import check_config
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.config.toml import read_config
from sigwatch_nodes.models import Shelf
from support.manual import PAGES, ROOT, SHELLS, calls, read_page

COMMANDS = typer.main.get_command(_application()).commands


def found(languages, pick):
    """Parameters from the blocks of all pages, each named by its place."""
    return [
        pytest.param(item, id=f"{name}:{block.line}")
        for name in PAGES
        for block in read_page(name).code(*languages)
        for item in pick(block)
    ]


def calls_in(block):
    return [call for command in block.commands for call in calls(command)]


def test_calls_are_found_wherever_a_shell_would_run_them():
    line = (
        "arecord | A=1 sudo /opt/sigwatch/bin/sigwatch label 'a b' - > sigwatch && journalctl -u sigwatch -f"
    )
    assert calls(line) == [["label", "a b", "-"]]
    assert calls("docker compose exec sigwatch sigwatch events") == [["events"]]


@pytest.mark.parametrize("call", found(SHELLS, calls_in))
def test_a_command_parses(call):
    name, *arguments = call
    COMMANDS[name].make_context(name, arguments)


@pytest.mark.parametrize("call", found(["span", "text"], calls_in))
def test_a_command_that_is_only_mentioned_exists_with_its_options(call):
    name, *arguments = call
    if name not in ("--help", "--version"):
        options = {"--help", *(flag for parameter in COMMANDS[name].params for flag in parameter.opts)}
        assert set(re.findall(r"(?<![\w-])--[\w-]+", " ".join(arguments))) <= options


def test_every_command_and_option_is_in_the_manual():
    code = " ".join(block.text for name in PAGES for block in read_page(name).blocks)
    options = {each.opts[0] for command in COMMANDS.values() for each in command.params}
    wanted = [*(f"sigwatch {name}" for name in COMMANDS), *(flag for flag in options if flag[0] == "-")]
    assert [text for text in wanted if not re.search(rf"{text}(?![\w-])", code)] == []


@pytest.mark.parametrize("text", found(["toml"], lambda block: [block.text]))
def test_a_configuration_or_recipe_loads(text, tmp_path):
    path, table = tmp_path / "example.toml", tomllib.loads(text)
    path.write_text(text, "utf-8")
    if table.keys() & Recipe.__struct_fields__:
        read_recipe(path, table.get("kind", "audio"))
        return
    sources = read_config(path).sources
    # The reader's own models, secrets and certificates are not here to be checked.
    sources = {name: source for name, source in sources.items() if source.model in (None, *BUNDLED.values())}
    if sources:
        check_config(Config(sources=sources, state=str(tmp_path), hub="tcp://127.0.0.1:9752"), Shelf())


@pytest.mark.parametrize("text", found(["json"], lambda block: [block.text]))
def test_json_is_json(text):
    assert json.loads(text)


@pytest.mark.parametrize("name", PAGES)
def test_links_and_anchors_lead_somewhere(name):
    broken = []
    for link in map(urlsplit, read_page(name).links):
        if not link.scheme:
            target = ((ROOT / name).parent / unquote(link.path)).resolve() if link.path else ROOT / name
            if not target.exists() or (link.fragment and link.fragment not in read_page(target).anchors):
                broken.append(link.geturl())
    assert broken == []


@pytest.mark.parametrize("name", PAGES)
def test_the_files_and_targets_that_it_names_exist(name):
    code = "\n".join(block.text for block in read_page(name).blocks)
    paths = re.findall(r"(?<![\w/.])(?:benchmarks|config|deploy|tests)/[\w./-]*\w", code)
    assert [path for path in paths if not (ROOT / path).exists() and not path.endswith(".env")] == []
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.M)
    assert set(re.findall(r"^make (\w+)", code, re.M)) <= set(targets)


def test_the_readme_leads_to_every_page():
    linked = {urlsplit(link).path for link in read_page("README.md").links}
    assert [name for name in PAGES if name.startswith("docs/") and name not in linked] == []
