"""``--scheduler``, on a real Dask cluster."""

import signal
import socket

import pytest

import sigwatch
from sigwatch.manifest import read_manifest
from support.radios import as_cu8
from support.services import eventually
from support.sounds import CLASSES, scene, write_class_folders
from support.transmitters import band

IMPATIENT, PATIENT = ({"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": limit} for limit in ("1s", "5s"))
RECIPE = """
dictionary = {{ atoms_per_class = 3, shared_atoms = 2, batches = 1 }}
refinement = {{ hidden_units = 32, steps = {steps}, batch_instances = 24, learning_rate = 0.02 }}
calibration.rehearsals = {rehearsals}
augmentation = {augmentation}
"""


def recipe(folder, steps, rehearsals=0, augmentation="{ speeds = [], voices = 0.0 }"):
    (folder / "recipe.toml").write_text(RECIPE.format(**locals()))
    return folder / "recipe.toml"


def ending(process):
    """The exit code and the one line of complaint."""
    (line,) = process.communicate()[1].decode().splitlines()
    return process.returncode, line


def test_label_gives_the_output_of_one_process_though_a_worker_is_killed(archive, cluster, start):
    cluster.staff(2)
    process = start("label", "-f", "jsonl", "--scheduler", cluster.address, ".", cwd=archive.folder)
    first = process.stdout.readline()
    cluster.kill_a_busy_worker()
    rest, complaints = process.communicate()
    assert ((first + rest).decode(), complaints.decode()) == (archive.output, archive.complaints)


def test_train_gives_the_quality_of_one_process_though_a_worker_is_killed(cluster, start, tmp_path):
    cluster.staff(2)
    data, settings = write_class_folders(tmp_path / "data", n_each=3), recipe(tmp_path, steps=80)
    process = start("train", data, "--recipe", settings, "-o", "model", "--scheduler", cluster.address)
    assert any(line.startswith(b"learning 3") for line in process.stderr)
    cluster.kill_a_busy_worker()
    assert "calibration.rehearsals = 0" in process.communicate()[1].decode()
    assert (process.returncode, list((tmp_path / "tmp").iterdir())) == (0, [])
    trials = [(name, scene([(2, name)], 5, 16_000, seed)) for name in CLASSES for seed in range(4)]
    for model in sigwatch.load(tmp_path / "model"), sigwatch.train(data, recipe=settings):
        assert [model.label(x, rate_hz=16_000).labels for _, x in trials] == [[name] for name, _ in trials]


def test_any_workers_train_the_same_model_also_of_radio(cluster, start, tmp_path):
    cluster.staff(1)
    for device in ("doorbell", "meter"):
        (tmp_path / "data" / device).mkdir(parents=True)
        for n in range(2):
            samples = band([(device, 0.1, 0.25, 20e3)], 0.5, seed=n)
            (tmp_path / "data" / device / f"{n}_250k.cu8").write_bytes(as_cu8(samples))
    command = "train", "data", "--name", "x", "--recipe", recipe(tmp_path, 3, 1, "{ degraded_copies = 0 }")
    assert start(*command, "-o", "far", "--scheduler", cluster.address).wait() == 0
    assert start(*command, "-o", "near", "--jobs", 1).wait() == 0
    assert (tmp_path / "far").read_bytes() == (tmp_path / "near").read_bytes()
    assert read_manifest(tmp_path / "far").provenance["held_out"]["trials"] == 2


def test_files_that_workers_cannot_see_get_one_line(archive, cluster, start, tmp_path):
    cluster.staff(1)
    data = write_class_folders(tmp_path / "data", n_each=1)
    (tmp_path / "private").symlink_to("/proc/self/cwd")  # It leads elsewhere in each process.
    process = start("label", "--scheduler", cluster.address, "private/data/beep/0.wav", data / "hiss")
    assert process.stdout.readline().startswith(f"{data}/hiss/0.wav".encode())
    code, line = ending(process)
    assert (code, "private/data/beep/0.wav: a worker on" in line, "cannot see" in line) == (1, True, True)

    command = "train", data, "--recipe", recipe(tmp_path, 1), "-o", "model", "--scheduler", cluster.address
    process = start(*command, TMPDIR=str(tmp_path / "private" / "tmp"))
    last = process.communicate()[1].decode().splitlines()[-1]
    assert (process.returncode, last.startswith("sigwatch: "), "set TMPDIR" in last) == (2, True, True)


def test_another_version_on_the_workers_gets_one_line(archive, cluster, start, tmp_path):
    cluster.staff(1)
    (tmp_path / "sigwatch-9.9.dist-info").mkdir()
    (tmp_path / "sigwatch-9.9.dist-info" / "METADATA").write_text("Name: sigwatch\nVersion: 9.9\n")
    code, line = ending(
        start("label", "--scheduler", cluster.address, archive.folder, PYTHONPATH=str(tmp_path))
    )
    assert (code, line.endswith("install sigwatch 9.9 there")) == (2, True)


@pytest.mark.parametrize(
    ("address", "reason"), [("127.0.0.1:{}", "no Dask scheduler"), ("tcp://", "HOST:PORT")]
)
def test_a_wrong_address_gets_one_line(address, reason, archive, start):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = address.format(mute.getsockname()[1])
        code, line = ending(start("label", "--scheduler", address, archive.folder, **IMPATIENT))
    assert (code, reason in line) == (2, True)


def test_a_scheduler_that_falls_silent_gets_one_line(archive, cluster, start):
    cluster.staff(1)
    files = [archive.folder / "e_433.92M_250k.cu8"] * 5
    process = start("label", "--scheduler", cluster.address, *files, **PATIENT)
    assert process.stdout.readline()
    cluster.scheduler.send_signal(signal.SIGSTOP)
    try:
        code, line = ending(process)
    finally:
        cluster.scheduler.send_signal(signal.SIGCONT)
    assert (code, "no longer answers" in line) == (1, True)


def test_a_scheduler_without_workers_gets_one_line(archive, cluster, start):
    while cluster.workers:
        cluster.workers.popitem()[1].kill()
    eventually(lambda: not cluster.client.nthreads())
    code, line = ending(start("label", "--scheduler", cluster.address, archive.folder, **PATIENT))
    assert (code, "has had no workers for 5 s" in line) == (1, True)
