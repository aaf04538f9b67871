"""Past a limit comes a quick refusal, in a process that may use little memory and CPU time."""

import json
import os
import subprocess
import sys
import tarfile

import safetensors.numpy
import soundfile

from sigwatch.manifest import MAX_CLASSES, MAX_MODEL_BYTES, locate
from sigwatch_nodes.wire.codec import decode, encode
from sigwatch_nodes.wire.messages import Load
from support.recordings import chunk, wav, write_sigmf

CAPPED = """
import resource, sys
from sigwatch.errors import SigwatchError
from sigwatch.files.datasets import read_dataset
from sigwatch.files.recordings import open_recording
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
for path in sys.argv[1:]:
    try:
        print(read_dataset(path) if path.endswith(".csv") else sum(map(len, open_recording(path).blocks())))
    except SigwatchError as error:
        print(error)
"""
CAPPED_COMMANDS = """
import resource, sys
from sigwatch_nodes.cli import main
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
for command in sys.argv[1:]:
    sys.argv[1:] = command.split()
    try:
        main()
    except SystemExit as ending:
        print(ending.code)
"""


def test_huge_files_and_huge_claims(tmp_path):
    description = write_sigmf(tmp_path / "huge", bytes(80))
    (tmp_path / "huge.csv").write_text("file,labels\n")
    for path in (description, tmp_path / "huge.csv"):
        os.truncate(path, 2**32)
    (tmp_path / "chunk.wav").write_bytes(wav(chunk(b"auxi", b"", 2**32 - 2)))
    (tmp_path / "data.wav").write_bytes(wav(chunk(b"data", bytes(80), 2**32 - 2)))
    write_sigmf(tmp_path / "header", bytes(80), captures=[{"core:header_bytes": 2**60}])
    claim = tarfile.TarInfo("name")
    claim.type, claim.size = tarfile.XHDTYPE, 2**42
    (tmp_path / "claim.sigmf").write_bytes(claim.tobuf(tarfile.GNU_FORMAT) + bytes(1024))
    expected = {
        "huge.csv": "larger than the limit",
        "huge.sigmf-meta": "larger than the limit",
        "chunk.wav": "damaged",
        "data.wav": "40",
        "header.sigmf-meta": "holds no samples",
        "claim.sigmf": "not a whole SigMF archive",
    }
    call = [sys.executable, "-c", CAPPED, *expected]
    done = subprocess.run(call, cwd=tmp_path, env=os.environ | {"PATH": ""}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for line, cause in zip(done.stdout.splitlines(), expected.values(), strict=True):
        assert cause in line


def test_the_command_line_refuses_what_is_past_a_limit(tmp_path):
    def with_front_end(name, **settings):
        with safetensors.safe_open(locate(name), "np") as file:
            manifest = json.loads(file.metadata()["sigwatch"])
        manifest["frontend"] |= settings
        weights = safetensors.numpy.load_file(locate(name))
        return safetensors.numpy.save(weights, {"sigwatch": json.dumps(manifest)})

    files = {
        "a.wav": wav(chunk(b"data", bytes(80))),
        "a.cu8": bytes(80),
        "huge.safetensors": b"",
        "huge.toml": b"",
        "claim.safetensors": (2**42).to_bytes(8, "little") + b"{}",
        "frames.safetensors": with_front_end("ism433", frame_s=1e-9),
        "slow.safetensors": with_front_end("esc10", rate_hz=1e-6, low_hz=0, high_hz=5e-7),
        "wide.toml": b"dictionary.atoms_per_class = 2000\nrefinement.hidden_units = 4096",
        "many.toml": b"dictionary.atoms_per_class = 1_000_000_000",
        "one.csv": b"file,labels\na.wav,dog",
        "classes.csv": b"file,labels\n" + b"".join(b"a.wav,c%d\n" % n for n in range(MAX_CLASSES + 1)),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    os.truncate(tmp_path / "huge.safetensors", 2**32)
    os.truncate(tmp_path / "huge.toml", 2**32)
    soundfile.write(tmp_path / "fast.wav", [0.0] * 10, 2_000_000)
    expected = {
        "label -m huge.safetensors a.wav": (2, "larger than a model may be, 64 MiB"),
        "label -m claim.safetensors a.wav": (2, "not a sigwatch model"),
        "label -m frames.safetensors --rate 250k a.cu8": (2, "up to 4,096 frames"),
        "label -m slow.safetensors a.wav": (2, "rate_hz of 1,000 or more"),
        "label fast.wav": (1, "outside the range for sound, 1,000 to 1,000,000"),
        "label --rate 1000000M a.cu8": (1, "outside the range for radio (IQ), 1,000 to 64,000,000"),
        "train classes.csv --recipe quick --out m": (2, "1,001 classes, and a model holds 1,000"),
        "train one.csv --recipe many.toml --out m": (2, "a model holds 4,096"),
        "train one.csv --recipe wide.toml --out m": (2, "would be too large"),
        "run huge.toml --state state --listen 127.0.0.1:0": (2, "larger than the limit"),
    }
    call = [sys.executable, "-c", CAPPED_COMMANDS, *expected]
    done = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    answers = zip(done.stdout.split(), done.stderr.splitlines(), strict=True)
    for (code, line), (wanted_code, cause) in zip(answers, expected.values(), strict=True):
        assert (int(code), cause in line) == (wanted_code, True), line


def test_the_largest_model_fits_in_a_message():
    assert decode(encode(Load(model="f"), [bytes(MAX_MODEL_BYTES)])).header == Load(model="f")
