from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sigwatch
from sigwatch.model import analyser_of
from sigwatch.pictures.atoms import draw_atoms
from sigwatch.pictures.canvas import caption


def test_each_panel_shows_its_own_atoms_in_time_order(toy_model):
    analyser, figure = analyser_of(sigwatch.load(toy_model, device="cpu")), Figure()
    draw_atoms(figure, analyser, ["sweep"])
    panels = {axes.get_title(): axes.images[0].get_array() for axes in figure.axes if axes.images}
    assert list(panels) == ["sweep", "shared (background)"]
    for image, owner in zip(panels.values(), (2, -1), strict=True):
        own = analyser.coder.atoms[np.array(analyser.manifest.owners) == owner]
        at_unit_norm = np.hstack([atom.T / np.linalg.norm(atom) for atom in own])
        np.testing.assert_allclose(image, at_unit_norm, rtol=1e-6)


def test_inspect_describes_a_model_and_names_the_picture_after_it(run, toy_model):
    code, output, complaints = run("inspect", toy_model)
    assert (code, complaints) == (0, [])
    assert output.startswith("toy: a model for sound")
    thresholds = {line.split()[0]: line.split()[-1] for line in output.splitlines()[5:8]}
    assert thresholds == {name: f"{value:.2f}" for name, value in sigwatch.load(toy_model).thresholds.items()}
    assert Path(f"{toy_model.stem}.atoms.png").read_bytes().startswith(b"\x89PNG")


def test_radio_atoms_have_axes_in_ms_and_hz(run, texts):
    first, second, *_ = sigwatch.load("ism433").classes
    assert run("inspect", "ism433", "--class", first, "-o", "atoms.svg")[0] == 0
    drawn = texts("atoms.svg")
    assert {first, "pulse", "gap", "1 ms"} <= set(drawn)
    assert any(text.endswith("kHz") for text in drawn)
    assert second not in drawn


def test_a_file_that_is_no_model_gets_one_line(run):
    Path("notes.txt").write_text("no model")
    code, output, (line,) = run("inspect", "notes.txt")
    assert (code, output) == (2, "")
    assert "not a sigwatch model" in line


def test_captions_are_one_short_line():
    assert caption("a\nb\x1b\udcff") == "a?b??"
    assert len(caption("x" * 500)) == 40
