import subprocess
import sys

import pytest
import soundfile as sf

import sigwatch
from sigwatch.learning.recipe import read_recipe
from sigwatch.manifest import read_manifest
from sigwatch.model import to_bytes
from support.sounds import CLASSES, scene, write_class_folders

SMALL = """
[dictionary]
atoms_per_class = 3
shared_atoms = 2
batches = 2
[refinement]
hidden_units = 32
steps = {steps}
batch_instances = 32
learning_rate = 0.01
[calibration]
rehearsals = {rehearsals}
[augmentation]
speeds = []
"""


def small_recipe(folder, steps=3, rehearsals=1):
    (folder / "small.toml").write_text(SMALL.format(steps=steps, rehearsals=rehearsals))
    return folder / "small.toml"


def train_command(*arguments):
    command = [sys.executable, "-m", "sigwatch_nodes", "train", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_class_folders(tmp_path_factory.mktemp("data"), n_each=2)


def test_classes_that_never_occur_alone_are_told_apart_from_tags_without_times(tmp_path):
    rows = ["file,labels"]
    for n in range(12):
        pair = [CLASSES[n % 3], CLASSES[(n + 1) % 3]][:: 1 if n % 2 else -1]
        samples = scene([(0.5 + 0.2 * n, pair[0]), (7 + 0.2 * n, pair[1])], 12, 16_000, seed=n)
        sf.write(tmp_path / f"{n}.wav", samples, 16_000)
        rows.append(f"{n}.wav,{';'.join(pair)}")
    (tmp_path / "tags.csv").write_text("\n".join(rows))
    model = sigwatch.train(tmp_path / "tags.csv", recipe=small_recipe(tmp_path, steps=300, rehearsals=0))
    for name in CLASSES:
        assert model.label(scene([(2, name)], 5, 16_000, seed=99), rate_hz=16_000).labels == [name]


def test_the_seed_decides_the_model_and_progress_reaches_the_end(data, tmp_path):
    recipe, shares = small_recipe(tmp_path), {}
    first, again, other = (
        to_bytes(sigwatch.train(data, recipe=recipe, seed=seed, progress=shares.__setitem__))
        for seed in (1, 1, 2)
    )
    assert first == again
    assert first[-1000:] != other[-1000:]
    assert shares == {"reading": 1, "learning": 1}


def test_the_command_writes_a_model_with_its_provenance(data, tmp_path):
    done = train_command(data, "--out", tmp_path / "yard.safetensors", "--recipe", small_recipe(tmp_path))
    assert (done.returncode, done.stdout) == (0, "")
    assert "held-out recall" in done.stderr
    manifest = read_manifest(tmp_path / "yard.safetensors")
    assert (manifest.name, manifest.provenance["examples"]) == ("yard", dict.fromkeys(CLASSES, 2))


def test_the_command_does_not_overwrite_what_is_no_model(data, tmp_path):
    (tmp_path / "labels.csv").write_text("file,labels\n")
    done = train_command(data, "--out", tmp_path / "labels.csv")
    assert (done.returncode, (tmp_path / "labels.csv").read_text()) == (2, "file,labels\n")
    assert "is no model" in done.stderr


def test_unreadable_recordings_are_listed_together_before_training(tmp_path):
    write_class_folders(tmp_path, n_each=1)
    (tmp_path / "beep" / "empty.wav").touch()
    (tmp_path / "hiss" / "void.wav").touch()
    with pytest.raises(sigwatch.UsageError, match=r"2 of the recordings.*empty\.wav.*void\.wav"):
        sigwatch.train(tmp_path)


def test_sound_and_radio_together_are_refused(tmp_path):
    write_class_folders(tmp_path, n_each=1)
    (tmp_path / "beep" / "g001_433.92M_250k.cu8").write_bytes(bytes(1000))
    with pytest.raises(sigwatch.UsageError, match="one model for each kind"):
        sigwatch.train(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[refinement]\nstpes = 5", "unknown field `stpes` - at `refinement`"),
        ("[refinement]\nsteps = 0", r"refinement\.steps"),
        ("[frontend]\nhigh_hz = 20000", "high_hz"),
        ('kind = "iq"', "the data is sound"),
        ("steps = ", "Invalid value"),
    ],
)
def test_a_fault_in_a_recipe_is_named(tmp_path, text, message):
    (tmp_path / "recipe.toml").write_text(text)
    with pytest.raises(sigwatch.UsageError, match=message):
        read_recipe(tmp_path / "recipe.toml", "audio")
