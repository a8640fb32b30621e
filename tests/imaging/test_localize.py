"""The command, on the alerts that rtbeam itself raises."""

import csv
import json
import shutil
import sys

import mne
import nibabel
import numpy as np
import pytest

from rtbeam.cli import main
from rtbeam.errors import RtbeamError
from rtbeam.imaging.localize import localize
from rtbeam.imaging.options import Options
from rtbeam.imaging.stored import read_sources
from rtbeam.live.offline import process_file
from rtbeam.outputs.reader import Results
from rtbeam.settings import Settings
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import FocusSpec

TIMES_S = tuple(6 + 3.0 * np.arange(10))
FOCUS = FocusSpec(
    position_mm=(58, 15, 28), orientation=(-1, 0, 0.2), shape="biphasic", width_ms=60, slow_wave=0.4, spread=0,
    size_uv=160, times_s=TIMES_S,
)  # fmt: skip
DIPOLE = Options(methods=("dipole",))


@pytest.fixture(scope="module")
def processed(tmp_path_factory):
    folder, patient = tmp_path_factory.mktemp("localize"), Patient(cap(25), 256, foci=[FOCUS])
    raw = mne.io.RawArray(1e-6 * patient.read(0, 36).T, mne.create_info(cap(25), 256, "eeg"), verbose="error")
    raw.save(folder / "Jane-Doe_raw.fif", verbose="error")
    process_file(folder / "Jane-Doe_raw.fif", folder / "results", Settings(head="sphere"))
    return folder / "results", np.array(patient.foci_mm[0])


@pytest.fixture
def folder(processed, tmp_path):
    return shutil.copytree(processed[0], tmp_path / "results")


def run(*args):
    with pytest.raises(SystemExit) as done:
        main(["localize", *map(str, args)])
    return done.value.code


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def position(row, prefix=""):
    return np.array([float(row[prefix + axis]) for axis in "xyz"])


def write_marks(folder, times_s):
    (path := folder.parent / "marks.tsv").write_text("onset\n" + "".join(f"{time_s}\n" for time_s in times_s))
    return path


def test_the_default_run_finds_the_focus_and_writes_maps_that_others_open(processed, folder, capsys):
    assert run(folder, "--region", "{},{},{},25".format(*processed[1])) == 0
    assert "right temporal" in capsys.readouterr().out
    rows = rows_of(folder / "sources.tsv")
    assert list(rows[0])[:8] == ["focus", "trial_type", "method", "n_events", "x", "y", "z", "score"]
    assert [row["method"] for row in rows] == [
        "dipole",
        "rap-music",
        "ung-event",
        "svd-music",
        "mmp-svd-music",
        "cmem",
    ]
    best = rows[0]
    assert np.linalg.norm(position(best) - processed[1]) < 20
    assert (best["best"], best["confidence"], best["distance_mm"], best["dmin_mm"]) == ("true", "good", "0", "0")
    assert float(best["relative_power"]) < 1
    for row in rows:
        image = nibabel.load(folder / row["map"])
        peak_mm = nibabel.affines.apply_affine(image.affine, np.argwhere(image.get_fdata() == 1)).mean(axis=0)
        assert np.linalg.norm(peak_mm - position(row, "mni_")) < 7

    stc = mne.read_source_estimate(folder / best["map"].replace(".nii.gz", "-vl.stc"))
    [points] = mne.read_source_spaces(folder / "sources" / "volume-src.fif", verbose="error")
    assert np.linalg.norm(1000 * points["rr"][stc.get_peak()[0]] - position(best)) < 6
    surface = mne.read_source_estimate(folder / rows[-1]["map"].removesuffix(".nii.gz"))
    assert surface.rh_data.max() == 1 > surface.lh_data.max()

    [group] = read_sources(folder).groups
    assert group.agreement_mm == pytest.approx(
        np.median([np.linalg.norm(position(row) - position(best)) for row in rows[1:]]), abs=0.2
    )
    assert group.propagation
    assert not any(b"Jane" in path.read_bytes() for path in [*folder.glob("sources.*"), *folder.glob("sources/*")])


def test_rejected_alerts_are_left_out_and_too_few_get_no_map(folder):
    first = localize(folder, DIPOLE)
    (folder / "sources" / "mine.txt").write_text("kept")
    with Results(folder) as results:
        true = [event for event in results.events if np.abs(np.subtract(TIMES_S, event.peak_s)).min() < 0.1]
        for event in set(results.events) - set(true[-3:]):
            results.set_verdict(event.id, "rejected")
        assert first.is_stale(event.id for event in results.kept_events)
        second = localize(folder, DIPOLE)
        assert not second.is_stale(event.id for event in results.kept_events)
        [group] = second.groups
        assert (group.n_events, group.confidence, group.best.map) == (3, "tentative", None)
        assert [path.name for path in (folder / "sources").iterdir()] == ["mine.txt"]
        assert read_sources(folder).groups == second.groups

        for event in true[-2:]:
            results.set_verdict(event.id, "rejected")
    with pytest.raises(RtbeamError, match="Too few events: 1 usable"):
        localize(folder, DIPOLE)
    assert rows_of(folder / "sources.tsv") == []


def test_thousands_of_marks_cost_a_bounded_number_of_reads(processed, folder, monkeypatch):
    marks = write_marks(folder, (np.array(TIMES_S)[:, None] + np.linspace(-0.03, 0.03, 500)).ravel())
    reads, read_input = [], Results.read_input
    monkeypatch.setattr(Results, "read_input", lambda *args: reads.append(args) or read_input(*args))
    [group] = localize(folder, Options(methods=("dipole",), events=marks, max_events=20)).groups
    assert (group.name, group.n_found, group.n_events) == ("marked-1", 5000, 20)
    assert len(reads) < 40
    assert np.linalg.norm(group.best.position_mm - processed[1]) < 20


def test_without_a_cortex_the_default_goes_on_and_a_named_method_stops(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "nilearn.datasets", None)
    [group] = localize(folder, Options(min_events=50, events=write_marks(folder, TIMES_S))).groups
    assert "nilearn" in group.skipped["cmem"]
    with pytest.raises(RtbeamError, match="nilearn"):
        localize(folder, Options(methods=("cmem",)))
    assert read_sources(folder).groups == [group]
    assert not list(folder.glob("*.partial"))


@pytest.mark.parametrize(
    ("args", "complaint"),
    [
        (["--method", "cmen"], "Did you mean 'cmem'?"),
        (["--method", "wmem"], "wmem cannot take spikes"),
        (["--focus", "77"], "no events of --focus 77"),
        (["--sensors", "meg"], "has no MEG channels"),
        (["--label", "x"], "Add --events"),
        (["--events", "absent.edf"], "absent.edf"),
        (["--loading", "nan"], "not between 0 and 1"),
    ],
)
def test_bad_options_get_one_line(folder, capsys, args, complaint):
    assert run(folder, *args) != 0
    [line] = capsys.readouterr().err.splitlines()
    assert complaint in line
    assert read_sources(folder) is None


def test_a_newer_or_damaged_sidecar_is_refused(folder):
    (folder / "sources.tsv").touch()
    for content, complaint in [({"format_version": 2}, "Upgrade rtbeam"), ({"format_version": 1}, "damaged")]:
        (folder / "sources.json").write_text(json.dumps(content))
        with pytest.raises(RtbeamError, match=complaint):
            read_sources(folder)


def test_a_patients_two_spikes_come_from_the_right_temporal_lobe(shared_data, tmp_path):
    raw = mne.io.read_raw(shared_data / "epileptic" / "temporal-spikes.edf", verbose="error").crop(500, 540)
    mne.io.RawArray(1e-3 * raw.get_data(), raw.info, verbose="error").save(tmp_path / "a_raw.fif", verbose="error")
    process_file(tmp_path / "a_raw.fif", tmp_path / "out", Settings())
    [group] = localize(
        tmp_path / "out", Options(methods=("dipole",), events=write_marks(tmp_path / "out", [8.4, 33.8]))
    ).groups
    assert (group.best.region, group.confidence) == ("right temporal", "tentative")


def test_a_focus_of_one_event_keeps_its_number_beside_the_event_that_began_it(folder, tmp_path):
    marks = tmp_path / "marks.tsv"
    marks.write_text(f"onset\tfocus\n{TIMES_S[0]}\tn/a\n{TIMES_S[1]}\t3\n")
    [group] = localize(folder, Options(methods=("dipole",), events=marks)).groups
    assert (group.name, group.focus, group.n_events, group.best.region) == ("focus-3", 3, 2, "right temporal")
