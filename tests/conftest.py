"""Fixtures and rules for the whole suite."""

import os
import signal
import subprocess
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# A suite that is started in the background or by nohup ignores these, and so would all that it starts.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """In CI a skip would hide a missing service, so there only GPU tests may skip."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true" and not item.get_closest_marker("gpu"):
        report.outcome = "failed"
        report.longrepr = f"only GPU tests may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SIGWATCH_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("needs the real recordings: set SIGWATCH_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def toy_model(tmp_path_factory):
    """The path of a model of the sounds in `support.sounds`. SIGWATCH_TEST_MODEL saves training it again."""
    if "SIGWATCH_TEST_MODEL" in os.environ:
        return Path(os.environ["SIGWATCH_TEST_MODEL"])
    import sigwatch
    from support.sounds import write_class_folders

    folder = tmp_path_factory.mktemp("toy")
    model = sigwatch.train(write_class_folders(folder / "data"), recipe="quick", name="toy", device="cpu")
    model.save(folder / "toy.safetensors")
    return folder / "toy.safetensors"


@pytest.fixture
def write_scene(tmp_path):
    """Writes a WAV file of toy sounds, and returns its path."""
    import soundfile as sf

    from support.sounds import scene

    def write(name, sounds, duration_s, rate_hz=16_000):
        path = tmp_path / f"{name}.wav"
        sf.write(path, scene(sounds, duration_s, rate_hz), rate_hz)
        return path

    return write


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """A self-signed certificate for 127.0.0.1, and its key."""
    from support.services import program

    pem, key = (str(tmp_path_factory.mktemp("tls") / name) for name in ("certificate.pem", "key.pem"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = "-addext subjectAltName=IP:127.0.0.1 -addext keyUsage=digitalSignature,keyCertSign"
    command = [program("openssl", "openssl"), *request.split(), *names.split()]
    subprocess.run([*command, "-out", pem, "-keyout", key], check=True, capture_output=True)
    return pem, key
