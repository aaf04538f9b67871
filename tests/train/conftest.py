import numpy as np
import pytest
import soundfile as sf

import sigwatch
from support.taught import RATE_HZ, knocks


@pytest.fixture(scope="session")
def knock_folder(tmp_path_factory):
    """A data set of one class, which the toy model lacks."""
    folder = tmp_path_factory.mktemp("lessons")
    (folder / "knock").mkdir()
    for n in range(4):
        sf.write(folder / "knock" / f"{n}.wav", knocks(np.random.default_rng(n)), RATE_HZ)
    return folder


@pytest.fixture(scope="session")
def taught_model(toy_model, knock_folder):
    return sigwatch.train(knock_folder, start_from=toy_model, name="toy", device="cpu")
