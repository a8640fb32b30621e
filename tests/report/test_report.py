import base64
import json
import re
import shutil
import sys
from dataclasses import replace
from html.parser import HTMLParser

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam import Settings
from rtbeam.imaging.stored import read_sources
from rtbeam.live.offline import process_file
from rtbeam.outputs.reader import Results, Span
from rtbeam.report import brain, excerpts, summary, timeline
from rtbeam.report.page import write_report
from rtbeam.simulate.presets import demo_patient
from tests.outputs.runs import Run, call, event

HOSTILE = '<script>alert(1)</script>$\\bad{$"'


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.addresses, self.texts = [], [], []
        self.html = (folder / "report.html").read_text(encoding="utf-8")
        self.feed(re.sub(r"(?s)<style>.*?</style>", "", self.html))
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(scope="module")
def processed(tmp_path_factory):
    """A minute of the demo's patient, through the real pipeline, from a file that bears a name."""
    folder, patient = tmp_path_factory.mktemp("report"), demo_patient(n_electrodes=19, rate_hz=256)
    signals = [
        edfio.EdfSignal(column, 256, label=label, physical_dimension="uV", physical_range=(-3000, 3000))
        for label, column in zip(patient.labels, patient.read(0, 60).T, strict=True)
    ]
    edfio.Edf(signals, patient=edfio.Patient(name="John_Doe")).write(folder / "John_Doe.edf")
    (folder / "John_Doe.txt").write_text("\n".join(patient.labels))
    process_file(folder / "John_Doe.edf", folder / "out", Settings(montage=str(folder / "John_Doe.txt")), False)
    assert call("report", folder / "out") == 0
    return folder / "out"


@pytest.fixture
def copied(processed, tmp_path):
    return shutil.copytree(processed, tmp_path / "out")


def test_page_opens_with_the_planted_foci_and_stands_alone(processed):
    page, results = Page(processed), Results(processed)
    answer = page.text[: page.text.index("Rate over time")]
    assert f"{len(results.events)} spikes in 1 min" in answer
    regions = [group.best.region for group in read_sources(processed).groups if group.focus]
    assert {region.split()[0] for region in regions} == {"left", "right"}
    assert all(region.capitalize() in answer for region in regions)
    assert "Ripples were not looked for" in answer
    assert {row.method for group in read_sources(processed).groups for row in group.rows} <= set(page.text.split())
    assert all(address.startswith(("data:image/", "#")) for address in page.addresses)
    assert all(f'id="{address[1:]}"' in page.html for address in page.addresses if address.startswith("#"))
    pictures = [base64.b64decode(address.partition(",")[2]).decode() for address in page.addresses if "," in address]
    assert not any("John" in text for text in (page.html, *pictures))


def test_average_has_the_planted_size_and_place_and_beamforming_shows(processed):
    with Results(processed) as results:
        [focus] = [each for each in summary.findings(results, None) if each.number and each.region == "right temporal"]
        average = excerpts.average(excerpts.Cutter(results), focus.events)
    assert average.before.name in ("T4", "T8")
    for traces in (average.before, average.after):
        mean_uv = traces.values_uv.mean(axis=0)
        assert -160 < mean_uv.min() < -80  # planted at -130, before the lane's filter
        assert abs(average.times_s[mean_uv.argmin()]) < 0.012
    assert np.nanmin(average.field_uv) == pytest.approx(average.before.values_uv.mean(axis=0).min(), rel=0.05)
    assert average.after.ratio > average.before.ratio > 3


def test_rejected_alerts_and_the_analysis_that_used_them_are_left_out(copied):
    with Results(copied) as results:
        frontal = [each for each in results.events if each.position_mm[0] < 0]
        for each in frontal:
            results.set_verdict(each.id, "rejected")
        kept = len(results.events) - len(frontal)
    before = (copied / "sources.tsv").read_bytes()
    write_report(copied)
    text = Page(copied).text
    assert f"{kept} spikes in 1 min" in text
    assert f"accepted 0 and rejected {len(frontal)}" in text
    assert "left frontal" not in text.lower()
    assert "Run 'rtbeam localize'" in text
    assert (copied / "sources.tsv").read_bytes() == before


def test_without_its_input_maps_or_nilearn_it_shows_what_is_left(copied, monkeypatch):
    run = json.loads((copied / "run.json").read_text())
    run["input"]["path"] = "gone.edf"
    (copied / "run.json").write_text(json.dumps(run))
    shutil.rmtree(copied / "sources")
    monkeypatch.setitem(sys.modules, "nilearn.plotting.glass_brain", None)
    brain._sulci.cache_clear()
    outcome = write_report(copied)
    assert "gone.edf" in outcome.warnings[0]
    assert "only the virtual channels are shown" in Page(copied).text
    assert "gone.edf" not in Page(copied).html


def test_no_events_is_not_called_normal(tmp_path, capsys):
    with Run(tmp_path) as run:
        run.feed(4)
    assert call("report", tmp_path) == 0
    assert "No spikes or ripples detected in 4 s. This does not show that the EEG is normal." in capsys.readouterr().out
    assert "Rate over time" not in Page(tmp_path).text


def test_a_run_without_a_sample(tmp_path):
    with Run(tmp_path):
        pass
    assert "in 0 s" in write_report(tmp_path).answer


def test_days_with_gaps_faults_and_odd_text(tmp_path):
    with Run(tmp_path, rate_hz=600.0) as run:
        for day in range(3):
            run.bad = {"T7": HOSTILE} if day == 1 else {}
            run.feed(5, block=600)
            for number in range(1, 25):
                run.alert(86405 * day + 3.5, id=f"{day}-{number}", focus=1 if day else number, electrode=HOSTILE)
            run.gap(86400, HOSTILE)
        run.alert(3.0, "ripple", region=HOSTILE, focus=None)
        run.alert(9000.0, "gamma", focus=None, frequency_hz=55.0)
    assert call("report", tmp_path, "--no-localize") == 0
    page = Page(tmp_path)
    assert "72 spikes, 1 ripple and 1 gamma burst in 15 s" in page.text
    assert "no signal for 3 d, in 3 gaps" in page.text
    assert "The 14 least active are not listed" in page.text
    assert "Source analysis has not been run" in page.text
    assert HOSTILE in page.text
    assert "script" not in page.tags


def test_a_folder_that_holds_no_results_gets_one_line(tmp_path, capsys):
    assert call("report", tmp_path) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "has no run.json" in line


def test_rate_counts_only_the_time_with_signal():
    gaps = [Span(30, 60, ""), Span(110, 180, "")]
    rates = timeline.per_minute([1, 2, 70, 200], np.array([0.0, 60, 120, 180, 240]), gaps)
    np.testing.assert_allclose(rates, [4, 1.2, 0, 1])


@given(duration_s=st.floats(12, 3e6), shares=st.lists(st.floats(0, 1), min_size=1, max_size=400))
def test_rates_add_up_to_the_events(duration_s, shares):
    edges_s = timeline.bin_edges_s(duration_s, len(shares))
    rates = timeline.per_minute([share * duration_s for share in shares], edges_s, [])
    assert len(rates) <= 101
    assert rates @ np.diff(edges_s) / 60 == pytest.approx(len(shares))


def test_examples_span_the_scores():
    events = [replace(event(second), score=second / 10) for second in range(9)]
    assert [each.score for each in excerpts.examples(events)] == [0.8, 0.4, 0.0]
