import os
import subprocess
import sys
from pathlib import Path

import pytest

from sigwatch.coding import kernels

PROGRAM = """
import numpy as np, kernels
target = np.ones(2)
kernels._add_scaled(target, 2.0, np.ones(2))
print(target[0], len(kernels._add_scaled.stats.cache_hits))
"""


@pytest.mark.parametrize(("home", "n_hits"), [("home", 1), ("kernels.py/nowhere", 0)])
def test_a_read_only_install_caches_in_the_home_folder_or_does_without(tmp_path, home, n_hits):
    (tmp_path / "kernels.py").write_text(Path(kernels.__file__).read_text())
    (tmp_path / "__pycache__").touch()  # Not even root can write into a file.
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment["HOME"] = str(tmp_path / home)
    printed = [
        subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, text=True)
        for _ in range(2)
    ]
    assert printed == ["3.0 0\n", f"3.0 {n_hits}\n"]
