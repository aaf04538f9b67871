"""Past a limit comes a quick refusal, in a process that may use little memory and CPU time."""

import os
import subprocess
import sys
import tarfile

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
