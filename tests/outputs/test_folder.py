import errno
import json
import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import edfio
import numpy as np
import pytest
import pyxdf

from rtbeam import RtbeamError
from rtbeam.inputs.signal import Samples
from rtbeam.outputs import disk, folder
from rtbeam.outputs.reader import Results
from tests.outputs.runs import FOCUS, Run, input_uv, virtual_uv


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    """Bring the folder up to date, and try a failed disk again, at every block."""
    monkeypatch.setattr(folder, "SAVE_S", 0.0)


@contextmanager
def file_size_limit(n_bytes):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def small_disk(tmp_path):
    if not shutil.which("mount") or subprocess.call(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", tmp_path]):
        pytest.skip("this user cannot mount a small disk")
    yield tmp_path
    subprocess.check_call(["umount", "--lazy", tmp_path])


def assert_accounted_for(out, run):
    """Each sample is either stored, at its own index, or listed as not stored."""
    with Results(out) as results:
        stored = np.ones(run.index, bool)
        for span in results.not_stored:
            stored[round(span.start_s * 200) : round(span.stop_s * 200)] = False
        assert results.n_samples == run.index
        assert stored[0] and stored[-1] and not stored.all()  # noqa: PT018
        for read, make in ((results.read_virtual, virtual_uv), (results.read_input, input_uv)):
            np.testing.assert_allclose(read(0, results.duration_s)[stored], make(0, run.index)[stored], atol=1e-3)
    for path in out.glob("*.edf"):
        assert edfio.read_edf(path).num_data_records


def test_run_json_tells_the_story(tmp_path):
    with Run(tmp_path) as run:
        run.feed(1, 200)
        run.bad = {"T7": "flat"}
        run.feed(2, 200)
        run.bad, run.pipeline.foci = {"O1": "noisy"}, ()
        run.gap(1)
        run.feed(1, 200)
        run.alert(4.5)
    record, results = json.loads((tmp_path / "run.json").read_bytes()), Results(tmp_path)
    assert (record["format_version"], record["state"], record["n_samples"]) == (1, "finished", 1000)
    assert record["channels"]["left_out"] == {"Counter": "a counter", "ECG": "ECG"}
    assert record["gaps"] == [{"sample": 600, "n_samples": 200, "reason": "the amplifier stalled"}]
    assert record["alerts"] == {"spike": 1}
    assert results.bad_channels == [("T7", 2, 5, "flat"), ("O1", 5, 5, "noisy")]
    assert [(focus.field, focus.channel) for focus in results.foci] == [(FOCUS.field, None)]


def test_samples_that_are_no_numbers_are_on_record(tmp_path):
    data_uv = input_uv(0, 1000)
    data_uv[[98, 99, 100, 150], 2], data_uv[700, 0], data_uv[400, -1] = np.nan, np.inf, np.nan  # the last is the ECG
    with Run(tmp_path, live=False) as run:
        for block in np.split(data_uv, 10):
            result = SimpleNamespace(virtual=block[:, 3:5], virtual_ripple=block[:, 3:5], events=[], bad_channels={})
            run.writer.write(Samples(block), result)
    assert Results(tmp_path).run["not_numbers"] == [{"sample": 98, "n_samples": 53}, {"sample": 700, "n_samples": 1}]


def test_alerts_from_another_thread_all_reach_every_file(tmp_path):
    with Run(tmp_path) as run:
        thread = threading.Thread(target=lambda: [run.alert(step / 10) for step in range(100)])
        thread.start()
        run.feed(10, 100)
        thread.join()
    assert len(Results(tmp_path).events) == len(edfio.read_edf(tmp_path / "virtual.edf").annotations) == 100
    assert len((tmp_path / "events.tsv").read_text().splitlines()) == 101


def test_the_edf_files_are_synced_before_the_run_ends(tmp_path, monkeypatch):
    synced, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (synced.add(os.fstat(file).st_ino), fsync(file)))
    with Run(tmp_path) as run:
        run.feed(3)
        assert {(tmp_path / name).stat().st_ino for name in ("virtual.edf", "virtual_ripple.edf")} <= synced


def test_a_killed_run_loses_no_alert_and_less_than_a_second(tmp_path):
    script = (
        "import pathlib, sys; from tests.outputs.runs import Run; run = Run(pathlib.Path(sys.argv[1]));"
        "run.feed(7.9, 4); run.alert(7.8); print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[2]}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as process:
        process.stdout.readline()
        assert Results(tmp_path).state == "running"
        process.kill()
    [stream], _ = pyxdf.load_xdf(tmp_path / "input.xdf", select_streams=1)
    assert len(stream["time_series"]) > 6.9 * 200
    assert edfio.read_edf(tmp_path / "virtual.edf").duration == 7
    with (tmp_path / "events.jsonl").open("a") as log:
        log.write('{"schema":"rtbeam.al')
    results = Results(tmp_path)
    assert (results.state, [event.peak_s for event in results.events]) == ("crashed", [7.8])
    np.testing.assert_allclose(results.read_virtual(5, 7), virtual_uv(1000, 1400), atol=1e-3)


def test_a_failing_write_raises_the_alarm_and_storing_resumes_in_new_files(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "SAVE_S", 1000.0)
    with Run(tmp_path) as run, file_size_limit(40_000):
        run.feed(9, 50)
        assert "takes no signal (file too large)" in run.writer.alarm.message
        run.alert(1)
        monkeypatch.setattr(folder, "SAVE_S", 0.0)
        run.feed(3, 50)
        assert not run.writer.alarm.active
    assert_accounted_for(tmp_path, run)
    assert len(Results(tmp_path).events) == 1


def test_offline_a_failing_write_is_one_line(tmp_path):
    run = Run(tmp_path, live=False)
    with file_size_limit(20_000), pytest.raises(RtbeamError, match=r"cannot write to .*file too large"), run.writer:
        run.feed(60, 200)
    assert Results(tmp_path).state == "failed"


def test_a_filling_disk_warns_then_keeps_its_last_room_for_alerts(small_disk):
    out = small_disk / "results"
    (small_disk / "other").write_bytes(bytes(1_700_000))
    with Run(out) as run:
        assert "will be full within 1 h" in run.writer.alarm.message
        run.feed(60, 200)
        assert "it is full" in run.writer.alarm.message
        run.alert(59)
        assert len(Results(out).events) == 1
        (small_disk / "other").unlink()
        run.feed(3, 200)
    assert_accounted_for(out, run)


def test_alerts_wait_while_another_program_holds_the_last_byte(small_disk):
    out = small_disk / "results"
    with Run(out) as run:
        run.feed(2, 200)
        with pytest.raises(OSError, match="No space"), (small_disk / "other").open("wb") as other:
            other.write(bytes(3_000_000))
        for second in range(2, 32):
            run.feed(1, 200)
            run.alert(second + 0.5)
        assert run.writer.alarm.active
        (small_disk / "other").unlink()
        run.feed(3, 200)
    assert_accounted_for(out, run)
    assert [event.peak_s for event in Results(out).events] == [second + 0.5 for second in range(2, 32)]
    assert len((out / "events.tsv").read_text().splitlines()) == 31


def test_a_slow_disk_costs_samples_but_not_their_count(tmp_path):
    with Run(tmp_path) as run:
        run.feed(1.5, 100)
        run.writer.skip(150)
        run.index += 150
        run.feed(1, 100)
    assert_accounted_for(tmp_path, run)


def test_the_forecast_is_what_gets_written(tmp_path):
    with Run(tmp_path, 2000) as run:
        run.feed(20, 2000)
    written = sum(path.stat().st_size for path in tmp_path.iterdir())
    assert run.writer.bytes_per_s == pytest.approx(written / 20, rel=0.05)
    assert "Storing 6.4 GB a day" in run.writer.forecast()
    assert [disk.disk_alarm(None, hours * 3600).active for hours in (3.9, 4.1)] == [True, False]


def test_a_table_that_a_viewer_holds_open_costs_no_signal(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "in use")  # as Windows does

    monkeypatch.setattr(folder, "SAVE_S", 0.0)
    with Run(tmp_path) as run:
        with monkeypatch.context() as held:
            held.setattr(Path, "replace", refuse)
            run.feed(2)
        run.feed(1)
    results = Results(tmp_path)
    assert (results.not_stored, results.holes(), results.duration_s) == ([], [], 3)
