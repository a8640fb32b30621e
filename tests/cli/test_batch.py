import csv
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from rtbeam.live.batch_inputs import find_recordings
from rtbeam.outputs.reader import Results
from tests.outputs.runs import call, wait_for, write_edf


def summary(out):
    with (out / "summary.tsv").open(encoding="utf-8") as file:
        return {row["folder"]: row for row in csv.DictReader(file, delimiter="\t")}


def statuses(out):
    return {name: row["status"] for name, row in summary(out).items()}


def test_files_folders_and_bids_datasets_each_give_their_recordings_once(tmp_path):
    wanted = {
        "bids/sub-1/eeg/sub-1_task-a_eeg.vhdr": "sub-1_task-a_eeg",
        "bids/sub-2/ses-1/eeg/sub-2_ses-1_eeg.edf": "sub-2_ses-1_eeg",
        "loose/deep/=Night 1.EDF": "Night_1",
        "loose/long.fif": "long",
        "loose/egi.mff/signal1.bin": "egi",
        "loose/bed3/input.xdf": "bed3",
        "odd.xyz": "odd",
    }
    others = [
        "bids/dataset_description.json", "bids/sub-1/eeg/sub-1_task-a_eeg.eeg", "bids/sub-1/eeg/sub-1_task-a_eeg.json",
        "bids/derivatives/x/sub-1/eeg/sub-1_eeg.edf", "bids/sourcedata/raw.edf", "loose/notes.txt", "loose/._a.edf",
        "loose/long-1.fif", "loose/bed3/events.jsonl", "loose/bed3/input-0002.xdf", "loose/bed3/virtual.edf",
        "loose/out/old/virtual.edf",
    ]  # fmt: skip
    for name in [*wanted, *others, "loose/a/same.edf", "loose/b/Same.bdf"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "loose/deep/loop").symlink_to(tmp_path / "loose")
    given = [tmp_path / name for name in ("bids", "loose", "odd.xyz", "loose/long.fif")]
    names = [folder.name for folder in find_recordings(given, tmp_path / "loose/out").values()]
    assert sorted(name for name in names if "ame-" not in name) == sorted(wanted.values())
    assert len({name.lower() for name in names}) == len(names) == len(wanted) + 2


def test_a_bad_file_stops_nothing_and_a_rerun_does_only_what_has_changed(tmp_path, capsys):
    data, out = tmp_path / "data", tmp_path / "out"
    for name in "ac":
        write_edf(data / f"{name}.edf")
    (data / "b.edf").write_text("no recording")
    assert call("batch", data, tmp_path / "gone.edf", "--out", out, "--jobs", "2") == 1
    assert statuses(out) == {"a": "done", "b": "failed", "c": "done", "gone": "failed"}
    assert "does not exist" in summary(out)["gone"]["message"]
    assert "2 of 4 recordings failed" in capsys.readouterr().err
    call("process", data / "a.edf", "--out", tmp_path / "alone")
    assert (out / "a" / "events.tsv").read_bytes() == (tmp_path / "alone" / "events.tsv").read_bytes()
    assert int(summary(out)["a"]["spikes"]) == len(Results(out / "a").events) > 0

    first, written_ns = summary(out)["a"], (out / "a" / "run.json").stat().st_mtime_ns
    write_edf(data / "b.edf", 2)
    write_edf(data / "c.edf", 3)
    assert call("batch", data, "--out", out, "--jobs", "1") == 1
    assert statuses(out) == {"a": "skipped", "b": "done", "c": "failed"}
    assert "--overwrite" in summary(out)["c"]["message"]
    assert summary(out)["a"] == first | {"status": "skipped"}
    assert (out / "a" / "run.json").stat().st_mtime_ns == written_ns

    assert call("batch", data / "b.edf", "--out", out, "--overwrite", "--sensitivity", "0.7") == 0
    assert Results(out / "b").settings.sensitivity == 0.7


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process that is sent a signal")
def test_an_interrupted_batch_goes_on_and_a_killed_worker_loses_nothing(tmp_path):
    out = tmp_path / "out"
    files = [write_edf(tmp_path / "long.edf", 150), write_edf(tmp_path / "short.edf", 2)]
    command = [sys.executable, "-m", "rtbeam", "batch", *files, "--out", out, "--jobs", "1"]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as batch:
        wait_for((out / "long" / "virtual.edf").exists)
        os.killpg(batch.pid, signal.SIGINT)  # as a terminal does
        assert (batch.communicate()[1].strip(), batch.returncode) == ("rtbeam: interrupted", 130)
    assert statuses(out) == {"long": "pending", "short": "pending"}
    assert Results(out / "long").state == "interrupted"

    with psutil.Popen(command) as batch:
        wait_for(lambda: writing(batch.children(), out)).kill()
    assert (batch.returncode, statuses(out)) == (0, {"long": "done", "short": "done"})
    assert Results(out / "long").duration_s == 150


def writing(processes, out):
    path = str(out / "long" / "virtual.edf")
    for process in processes:
        with suppress(psutil.Error):  # it may end while it is being asked
            if path in [file.path for file in process.open_files()]:
                return process
    return None


def test_a_dask_cluster_does_the_same_and_outlives_a_killed_worker(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    data, out = tmp_path / "data", tmp_path / "out"
    write_edf(data / "long.edf", 150)
    write_edf(data / "short.edf")
    (data / "bad.edf").write_text("no recording")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **local
    ) as cluster:
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        monkeypatch.chdir(tmp_path)  # the workers stay where they were
        arguments = ["batch", "data", "--out", "out", "--scheduler", cluster.scheduler_address]
        with subprocess.Popen([sys.executable, "-m", "rtbeam", *arguments], stderr=subprocess.PIPE, text=True) as batch:
            wait_for(lambda: writing(workers, out)).kill()
            [line] = batch.communicate()[1].splitlines()
        assert "1 of 3 recordings failed" in line
        assert statuses(out).items() >= {"bad": "failed", "long": "done"}.items()
        assert [Results(out / name).duration_s for name in ("long", "short")] == [150, 20]
        call(*arguments)
    assert statuses(out) == {"bad": "failed", "long": "skipped", "short": "skipped"}


def test_a_batch_that_cannot_start_says_why(tmp_path, capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("rtbeam.live.batch_workers.CONNECT_S", 0.2)
    (tmp_path / "summary.tsv").write_text("my own table")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        for flags, cause in [
            ([tmp_path], "no recordings in"),
            (["x.edf"], "rtbeam did not write it"),
            (["x.edf", "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}"], "no Dask scheduler answers"),
        ]:
            assert call("batch", *flags, "--out", tmp_path) == 1
            [line] = capsys.readouterr().err.splitlines()
            assert cause in line
