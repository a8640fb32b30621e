import json

import mne
import numpy as np
import pytest

from rtbeam.cli import main
from rtbeam.outputs.tables import read_rows
from rtbeam.simulate.caps import cap
from rtbeam.simulate.presets import demo_patient, random_patient
from rtbeam.simulate.recording import write_recording


def simulate(*args):
    with pytest.raises(SystemExit) as stop:
        main(["simulate", "--electrodes", "19", "--rate", "250", "--duration", "30", *map(str, args)])
    return stop.value.code


@pytest.mark.parametrize("kind", ["demo", "random"])
def test_mne_reads_the_patient_back_and_the_table_is_its_truth(tmp_path, kind):
    assert simulate(tmp_path / "new" / "sub-1_eeg.edf", "--patient", kind, "--seed", 3) == 0
    patient = demo_patient(3, 19, 250) if kind == "demo" else random_patient((*cap(19), "ECG"), 250, 3)
    raw = mne.io.read_raw(tmp_path / "new" / "sub-1_eeg.edf", verbose="error")
    assert (tuple(raw.ch_names), raw.info["sfreq"]) == (patient.labels, 250)
    assert np.ptp(raw.get_data().T * 1e6 - patient.read(0, 30), axis=0).max() < 0.101
    rows = list(read_rows(tmp_path / "new" / "sub-1_events.tsv"))
    onsets_s = [float(row["onset"]) for row in rows]
    assert onsets_s == sorted(onsets_s)
    assert sorted((row["trial_type"], float(row["peak"]), row["electrode"]) for row in rows) == sorted(
        (item.kind, round(item.peak_s, 6), item.electrode) for item in patient.truth(0, 30)
    )
    assert set(rows[0]) < set(json.loads((tmp_path / "new" / "sub-1_events.json").read_text(encoding="utf-8")))


def test_a_healthy_patient_has_no_discharge(tmp_path):
    assert simulate(tmp_path / "a.edf", "--patient", "healthy") == 0
    assert {row["focus"] for row in read_rows(tmp_path / "a_events.tsv")} == {"n/a"}


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["b.fif"], "does not end in .edf"),
        (["a.edf"], "--overwrite"),
        (["b.edf", "--electrodes", "5"], "19 to 256"),
        (["b.edf", "--rate", "20"], "100 to 16384"),
        (["b.edf", "--duration", "0"], "--duration"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, monkeypatch, capsys, args, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a_events.tsv").write_text("mine")
    assert simulate(*args) != 0
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_interrupted_overwrite_leaves_the_old_files(tmp_path):
    def interrupt(done_s):
        raise KeyboardInterrupt

    simulate(tmp_path / "a.edf")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt):
        write_recording(demo_patient(1, 19, 250), tmp_path / "a.edf", 30, True, interrupt)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert simulate(tmp_path / "a.edf", "--overwrite", "--seed", 1) == 0
    assert (tmp_path / "a.edf").read_bytes() != before[tmp_path / "a.edf"]
