import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import edfio
import jsonschema
import numpy as np
import pytest

import rtbeam
from rtbeam.inputs.signal import Conversion, Gap, Marker, Samples, SignalInfo
from rtbeam.outputs.folder import ResultsWriter
from rtbeam.outputs.messages import Sender
from rtbeam.outputs.reader import Results
from tests.outputs.runs import START, call, patient_uv, stream_xml, wait_for, write_edf
from tests.outputs.test_messages import schema

LABELS, SIGNAL_UV = patient_uv()


def test_the_folder_holds_what_the_pipeline_made_and_no_identity(tmp_path, capsys):
    recording = write_edf(tmp_path / "Jane_Roe.edf")
    assert call("process", recording, "--out", tmp_path / "out", "--target", "50,10,40") == 0
    pipeline = rtbeam.Pipeline(LABELS, 250, rtbeam.Settings(targets_mm=((50, 10, 40),)))
    signal_uv = np.array([each.data for each in edfio.read_edf(recording).signals], np.float32).T
    result = pipeline.process(signal_uv)
    events = result.events + pipeline.finish()

    with Results(tmp_path / "out") as results:
        assert events
        assert [event.peak_s for event in results.events] == pytest.approx([event.peak_s for event in events])
        assert [channel.name for channel in results.channels] == [channel.name for channel in pipeline.channels]
        np.testing.assert_allclose(results.read_virtual(0, 20), result.virtual, atol=0.051)
        np.testing.assert_allclose(results.read_input(3, 4), signal_uv[750:1000], atol=1e-3)
        assert results.markers == [Marker("eyes closed", 2.0)]
    for line in (tmp_path / "out" / "events.jsonl").read_text().splitlines():
        jsonschema.validate(json.loads(line), schema("alert"))
        assert json.loads(line)["source"] == "file"
    files = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert not [name for name, content in files.items() if b"John" in content or b"1970" in content[:256]]
    assert [name for name, content in files.items() if b"Jane" in content] == ["run.json"]
    shown = capsys.readouterr().out
    assert "Left out (ECG): ECG" in shown
    assert "ripple lane is off" in shown
    assert f"Found {len(events)} spike" in shown


def test_a_moved_input_is_found_beside_the_folder_or_named(tmp_path):
    call("process", write_edf(tmp_path / "a" / "x.edf", 2), "--out", tmp_path / "a" / "out")
    (tmp_path / "a").rename(tmp_path / "b")
    with Results(tmp_path / "b" / "out") as results:
        np.testing.assert_allclose(results.read_input(0, 1), SIGNAL_UV[:250], atol=0.1)
    write_edf(tmp_path / "b" / "x.edf", 1)
    with Results(tmp_path / "b" / "out") as results, pytest.raises(rtbeam.RtbeamError, match="is not the recording"):
        results.read_input(0, 1)
    (tmp_path / "b" / "x.edf").unlink()
    with pytest.raises(rtbeam.RtbeamError, match="no longer at"):
        Results(tmp_path / "b" / "out").read_input(0, 1)


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("missing.edf", [], "does not exist"),
        ("text.edf", [], "text.edf"),
        ("good.edf", ["--target", "300,0,0"], "outside"),
        ("good.edf", ["--exclude", ",".join(LABELS[:15])], "too few electrodes"),
    ],
)
def test_bad_input_is_one_line_and_costs_no_earlier_results(tmp_path, capsys, name, flags, cause):
    call("process", write_edf(tmp_path / "good.edf", 1), "--out", tmp_path / "out")
    (tmp_path / "text.edf").write_text("no recording")
    before = (tmp_path / "out" / "run.json").read_bytes()
    assert call("process", tmp_path / name, "--out", tmp_path / "out", "--overwrite", *flags) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert (tmp_path / "out" / "run.json").read_bytes() == before


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process that is sent a signal")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_whole_files(tmp_path, number):
    command = [
        sys.executable,
        "-m",
        "rtbeam",
        "process",
        write_edf(tmp_path / "x.edf", 1800),
        "--out",
        tmp_path / "out",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: (tmp_path / "out" / "virtual.edf").exists())
        process.send_signal(number)
        shown, errors = process.communicate()
    assert (process.returncode, errors) == (130, "")
    assert "Interrupted" in shown
    results = Results(tmp_path / "out")
    assert results.state == "interrupted"
    assert edfio.read_edf(tmp_path / "out" / "virtual.edf").duration == results.duration_s < 1800


@pytest.fixture(scope="module")
def live_run(tmp_path_factory):
    """A live run's folder, with settings of its own, a short and a long gap, and a marker."""
    out, settings = tmp_path_factory.mktemp("live"), rtbeam.Settings(sensitivity=0.6, targets_mm=((50, 10, 40),))
    info = SignalInfo(
        name="amp", source="live", rate_hz=250.0, labels=LABELS, start_time=START,
        stream_xml=stream_xml(250, LABELS, "float32"), conversion=Conversion(tuple(range(20)), (1.0,) * 20),
    )  # fmt: skip
    pipeline, sender, index = rtbeam.Pipeline(LABELS, 250, settings), Sender("icu-3", "live"), 0
    with ResultsWriter(out, info, pipeline, sender, live=True) as writer:
        writer.marker(Marker("button", 0.5))
        for number, block in enumerate(np.split(SIGNAL_UV, 200)):
            if missing := {20: 30, 150: 250 * 70}.get(number, 0):
                pipeline.gap(missing)
                writer.gap(Gap.of(missing, 250, "stalled"))
            stamps = 100 + np.arange(index + missing, index := index + missing + len(block)) / 250
            writer.write(Samples(block, stamps, block, stamps), result := pipeline.process(block))
            for event in result.events + (pipeline.finish() if number == 199 else []):
                writer.alert(
                    sender.alert(replace(event, lsl_time=100 + event.peak_s), START + timedelta(0, event.peak_s))
                )
    assert Results(out).events
    return out


def test_the_stored_input_gives_the_live_runs_events_and_channels(live_run, tmp_path):
    assert call("process", live_run / "input.xdf", "--out", tmp_path) == 0
    live, again = Results(live_run), Results(tmp_path)
    assert [(e.type, e.peak_s, e.focus) for e in again.events] == [(e.type, e.peak_s, e.focus) for e in live.events]
    assert (again.settings, again.gaps, again.markers) == (live.settings, live.gaps, live.markers)
    np.testing.assert_allclose(again.read_virtual(0, 91), live.read_virtual(0, 91), atol=0.11)


def test_a_batch_too_lets_a_flag_at_its_default_beat_a_runs_settings(live_run, tmp_path):
    assert call("batch", live_run, "--out", tmp_path, "--sensitivity", "0.5") == 0
    settings = Results(tmp_path / live_run.name).settings
    assert (settings.sensitivity, settings.targets_mm) == (0.5, ((50, 10, 40),))


def test_the_files_that_outlast_a_crash_rebuild_the_folder_in_place(live_run, tmp_path):
    survivors = {path.name: path.read_bytes() for path in [live_run / "events.jsonl", *live_run.glob("input*.xdf")]}
    survivors["review.tsv"] = f"id\tverdict\n{Results(live_run).events[0].id}\trejected\n".encode()
    for name, content in survivors.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(rtbeam.RtbeamError, match="Rebuild it with"):
        Results(tmp_path)
    command = ("process", tmp_path / "input.xdf", "--out", tmp_path)
    assert (call(*command), call(*command), call(*command, "--overwrite")) == (0, 1, 0)
    assert call(*command, "--overwrite", "--sensitivity", "0.9") == 1
    assert {name: (tmp_path / name).read_bytes() for name in survivors} == survivors
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in live_run.iterdir()} | {"review.tsv"}
    assert (tmp_path / "events.tsv").read_bytes() == (live_run / "events.tsv").read_bytes()
    for name in ("virtual.edf", "virtual-0002.edf"):
        assert edfio.read_edf(tmp_path / name).annotations == edfio.read_edf(live_run / name).annotations
    assert (Results(tmp_path).run["bed"], len(Results(tmp_path).verdicts)) == ("icu-3", 1)


def test_an_input_that_a_power_cut_tore_is_rebuilt_as_far_as_it_goes(live_run, tmp_path):
    out = shutil.copytree(live_run, tmp_path / "out")
    last = out / "input-0002.xdf"
    last.write_bytes(last.read_bytes()[:-30_000])
    assert call("process", out / "input.xdf", "--out", out, "--overwrite") == 0
    assert 1 < Results(live_run).duration_s - Results(out).duration_s < 2.5


def test_an_output_that_lacks_a_letter_stops_nothing(cli, tmp_path):
    recording = write_edf(tmp_path / "Łódź.edf", 1)
    done = cli("process", recording, "--out", tmp_path / "out", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("??d?.edf: 19 channels")
