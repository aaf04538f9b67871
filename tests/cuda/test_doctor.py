import re
import subprocess
import sys

import pytest
import typer

from sigwatch.coding import cuda as kernels
from sigwatch_nodes.cli import doctor


def test_doctor_lists_libraries_and_devices_and_measures_both_models():
    done = subprocess.run([sys.executable, "-m", "sigwatch_nodes", "doctor"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    for pattern in (r"numba \d", "Microphones", r"esc10 on cpu: \d", r"ism433 on cpu: \d"):
        assert re.search(pattern, done.stdout)


def test_doctor_fails_a_gpu_that_gives_other_scores(counts, monkeypatch, capsys):
    monkeypatch.setattr(kernels, "proximal_step", lambda cupy, codes, point, *rest: (codes, point))
    monkeypatch.setattr(doctor.devices, "print_devices", list)
    with pytest.raises(typer.Exit) as stopped:
        doctor.command()
    assert stopped.value.exit_code == 1
    assert "FAILED: esc10 on cuda" in capsys.readouterr().out
