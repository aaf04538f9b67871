import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from sklearn.metrics import roc_auc_score

import sigwatch
from support.radios import as_cu8
from support.sounds import CLASSES, scene
from support.transmitters import band

# What each file holds, and its tags. The last three are tagged wrongly.
FILES = [
    (["beep"], "beep"),
    (["hiss"], "hiss"),
    (["beep", "hiss"], "hiss;beep"),
    ([], ""),
    (["hiss"], "beep"),
    ([], "beep"),
    (["hiss"], ""),
]


@pytest.fixture
def table(run):
    rows = ["file,labels,split"]
    for index, (sounds, tags) in enumerate(FILES):
        played = [(1 + 4 * order, name) for order, name in enumerate(sounds)]
        soundfile.write(f"{index}.wav", scene(played, 7, 16_000, seed=index), 16_000)
        rows.append(f"{index}.wav,{tags},{'test' if index < 4 else 'wrong'}")
    Path("labels.csv").write_text("\n".join(rows))
    return Path("labels.csv")


def test_json_has_the_figures_that_the_tags_call_for(run, table, toy_model):
    code, output, complaints = run("evaluate", table, "-m", toy_model, "--format", "json")
    report, model = json.loads(output), sigwatch.load(toy_model)
    scores = np.array([list(model.label(f"{index}.wav").scores.values()) for index in range(len(FILES))])
    truth = np.array([[name in tags for name in CLASSES] for _, tags in FILES])
    assert (code, complaints, report["examples"], report["failed"]) == (0, [], 7, 0)
    auc = roc_auc_score(truth.ravel(), scores.ravel())
    wanted = {"accuracy": 17 / 21, "recall": 4 / 6, "precision": 4 / 6, "f1": 4 / 6, "auc": auc}
    assert report["at_model_thresholds"] == pytest.approx(wanted)
    midway = (scores.min() + scores.max()) / 2
    assert report["at_dynamic_threshold"] == pytest.approx(wanted | {"threshold": midway})
    beep, hiss, sweep = (report["classes"][name] for name in CLASSES)
    assert (beep["examples"], beep["recall"], beep["precision"], hiss["precision"]) == (4, 0.5, 1, 0.5)
    assert (sweep["accuracy"], sweep["recall"], sweep["auc"]) == (1, None, None)
    assert (report["background_s"], report["false_alarms"]) == (14, 1)
    assert report["confusions"] == [
        {"tagged": [], "said": ["hiss"], "files": ["6.wav"]},
        {"tagged": ["beep"], "said": [], "files": ["5.wav"]},
        {"tagged": ["beep"], "said": ["hiss"], "files": ["4.wav"]},
    ]


def test_the_table_and_the_curves(run, table, toy_model, texts):
    code, output, _ = run("evaluate", table, "-m", toy_model, "--curves", "curves.svg")
    lines = [" ".join(line.split()) for line in output.splitlines()]
    assert code == 0
    assert any(line.startswith("the model's thresholds 0.810 0.667 0.667 0.667") for line in lines)
    assert any(line.startswith("sweep 1.000 - - - - 0") for line in lines)
    assert {"1 beep (nothing) 5.wav", "1 (background) hiss 6.wav"} <= set(lines)
    legend = [text.split()[-1] for text in texts("curves.svg") if text[0].isdigit() and " " in text]
    assert legend == ["classes", "beep", "hiss"]


def test_a_split_with_no_mistakes(run, table, toy_model):
    code, output, _ = run("evaluate", table, "-m", toy_model, "--split", "test")
    assert code == 0
    assert "on 4 recordings" in output
    assert output.endswith("Every recording got exactly its tags.\n")


def test_a_bad_file_and_a_foreign_tag_are_named_and_the_rest_is_measured(run, table, toy_model):
    Path("0.wav").write_bytes(b"RIFF")
    table.write_text(table.read_text().replace("3.wav,", "3.wav,owl"))
    code, output, complaints = run("evaluate", table, "-m", toy_model, "--split", "test", "-f", "json")
    report = json.loads(output)
    assert (code, report["examples"], report["failed"], report["confusions"]) == (1, 3, 1, [])
    assert ["owl" in complaints[0], "0.wav" in complaints[1], len(complaints)] == [True, True, 2]


@pytest.mark.filterwarnings("error")
def test_radio_background_alone_gets_the_bundled_model_and_no_undefined_figure_breaks(run):
    Path("idle_433.92M_250k.cu8").write_bytes(as_cu8(band([], 0.3)))
    Path("labels.csv").write_text("file,labels\nidle_433.92M_250k.cu8,\n")
    code, output, _ = run("evaluate", "labels.csv", "-f", "json", "--curves", "curves.png")
    report = json.loads(output)
    assert (code, report["model"], report["at_model_thresholds"]["auc"]) == (0, "ism433", None)
    assert report["at_dynamic_threshold"]["accuracy"] == 1
    assert Path("curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [(["-m", "ism433"], "none of the tags"), (["--curves", "0.wav"], "cannot be a picture")],
)
def test_wrong_usage_gets_one_line(run, table, arguments, complaint):
    code, output, (line,) = run("evaluate", table, *arguments)
    assert (code, output) == (2, "")
    assert complaint in line
