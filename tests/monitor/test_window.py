"""The real window on real streams and a real broker, with signals and messages that the tests choose."""

import json
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QDialog, QLabel

from rtbeam.events import Alarm, Focus
from rtbeam.monitor import theme
from rtbeam.outputs.messages import Sender, Status, utc_text

FIRING = Alarm(kind="rate", category="physiological", active=True, message="Focus 1 fires 31 times a minute.")
LOOSE = Alarm(kind="electrodes", category="technical", active=True, message="F7 is flat.")
FOCUS = Focus(
    number=1, channel="focus-1", position_mm=(50.0, 20.0, 30.0), region="right temporal", field={"F8": 1.0},
    counts={"spike": 3}, per_minute={"spike": 3.0},
)  # fmt: skip


def state(window):
    return window.page.header.state.text()[2:]


def lines(window):
    return [line.message.text() for line in window.page.alarms.lines if line.isVisible()]


def running(window, until, seconds=0.5):
    until(lambda: window.page.bed.signals and window.page.traces.edge_s > seconds and state(window) == "Running")
    return window.page


def test_an_alert_lands_on_its_sample_once_with_its_pictures(bedside, watch, until):
    bed = bedside()
    window = watch(bed.name)
    page = running(window, until, 1.7)
    bed.publish("foci", bed.sender.foci([FOCUS]), retain=True)
    message = bed.alert()
    alert = until(lambda: page.card.shown[1] and page.card.shown[0])
    peak = round(alert.at_s * bed.RATE_HZ)
    assert page.bed.signals.store.read("virtual", peak, peak + 1)[0, 0] == pytest.approx(-80)
    assert page.card.title.text() == "Spike, right temporal"
    assert page.card.after.curve.getData()[1].min() == pytest.approx(-80)
    # Against the average of 19 electrodes, and a little less through the band-pass.
    assert -80 * 18 / 19 < page.card.before.curve.getData()[1].min() < -55
    assert alert.excerpt.layout.electrodes[alert.excerpt.field_uv.argmin()] == "F8"
    until(lambda: page.traces.sections[1].rows[0].name == "Focus 1")

    bed.publish("events/spike", message)
    bed.alert(type="ripple", frequency_hz=130.0, cycles=7.0, on_spike=True)
    until(lambda: page.bed.alerts[-1].excerpt and page.bed.alerts[-1].event.type == "ripple")
    table = page.alerts.table
    until(lambda: table.model().rowCount() == 2)
    cells = [table.model().index(0, column).data() for column in range(1, 5)]
    assert cells == ["Ripple", "right temporal", "1", "0.90"]
    QTest.mouseClick(table.viewport(), Qt.LeftButton, pos=table.visualRect(table.model().index(0, 1)).center())
    assert page.card.title.text() == "Ripple on a spike, right temporal"
    assert page.card.spectrum.isVisible()
    assert page.paused
    QTest.mouseClick(page.traces, Qt.LeftButton, pos=QPoint(round(page.traces.x_of(alert.at_s)), 50))
    assert page.selected is alert
    assert not page.card.spectrum.isVisible()


def test_the_keys_hold_scroll_and_rescale_the_page(bedside, watch, until, tmp_path, monkeypatch):
    bed = bedside()
    window = watch(bed.name)
    page = running(window, until, 2.0)
    assert page.header.badge.text() == "LIVE"
    assert [channel.kind for channel in page.bed.signals.channels] == [each.kind for each in bed.pipeline.channels]
    assert page.traces.sections[1].rows[0].name == bed.pipeline.channels[4].name  # the user's target
    bed.outlets.push_text("markers", "Eyes closed", bed.stamp(bed.n_samples / bed.RATE_HZ))
    until(lambda: [text for _, text in page.bed.markers] == ["Eyes closed"])

    window.press("+", "+", "+", "Up", "M", "Space")
    assert (page.traces.choices.page_s, page.traces.choices.row_uv, page.traces.choices.montage) == (1, 70, "average")
    held_s = page.traces.edge_s
    until(lambda: page.bed.signals.stop_s > held_s + 0.5)
    assert page.traces.edge_s == held_s
    assert page.header.badge.text() == "NOT LIVE"
    window.press("Left")
    assert page.traces.edge_s == held_s - 0.5
    window.press("Space")
    until(lambda: page.traces.edge_s > held_s + 0.5)

    window.press("V")
    assert (page.traces.sections[1].lane, page.traces.choices.row_uv) == ("ripple", 10)
    window.press("V", "V")
    assert (page.traces.choices.view, page.traces.choices.row_uv) == ("eeg", 70)

    monkeypatch.chdir(tmp_path)
    window.press("Ctrl+S", "Ctrl+S", "S")
    assert [QImage(str(path)).size() for path in tmp_path.glob("*.png")] == [window.size()] * 2
    assert window.sound.on
    window.press("F1")
    assert "Pause, or go on" in [label.text() for label in window.findChild(QDialog).findChildren(QLabel)]


def test_a_stall_is_shown_though_the_run_says_all_is_well(bedside, watch, until):
    bed = bedside()
    window = watch(bed.name)
    page = running(window, until)
    bed.flowing = False
    until(lambda: state(window) == "Signal lost" and lines(window))
    assert page.traces.veil[0] == "Signal lost"
    assert page.header.badge.text() == "NOT LIVE"
    assert page.header.numbers.cells["spike"][0].text() == "–"
    assert lines(window)[0].startswith("Signal lost")
    stop = page.bed.signals.store.stop
    bed.flowing = True
    running(window, until)
    assert np.isnan(page.bed.signals.store.read("scalp", stop, stop + bed.RATE_HZ)).all()
    until(lambda: page.traces.veil is None and not lines(window))


def test_late_samples_are_shown_as_late(bedside, watch, until):
    bed = bedside()
    on_time = bed.stamp
    bed.stamp = lambda time_s: on_time(time_s) - 40
    window = watch(bed.name)
    until(lambda: state(window) == "Delayed" and window.page.traces.notice)
    assert window.page.header.badge.text() == "NOT LIVE"
    assert window.page.traces.notice.startswith("The newest sample is 4")


def test_traces_and_alerts_go_on_while_the_broker_is_down(bedside, broker, watch, until):
    bed = bedside(source="replay")
    window = watch(bed.name)
    page = running(window, until, 1.2)
    broker.stop()
    until(lambda: state(window) == "Receiving" and lines(window))
    assert lines(window)[0].startswith("No broker answers")
    assert page.header.badge.text() == "REPLAY · not a patient"
    bed.alert()
    until(lambda: page.card.shown[1])
    broker.start()
    running(window, until)
    assert len(page.bed.alerts) == 1


def test_a_new_run_clears_the_patient_before(bedside, watch, until):
    first = bedside()
    window = watch(first.name)
    page = running(window, until)
    first.publish("foci", first.sender.foci([FOCUS]), retain=True)
    first.publish("alarms/rate", first.sender.alarm(FIRING), retain=True)
    first.alert()
    until(lambda: page.card.shown[0] and page.bed.foci and lines(window))
    window.press("N")
    first.close()
    bedside(first.name, "demo", ("Fp2-F8", "F8-T4", "T4-T6", "T6-O2", "Fp1-F7", "F7-T3", "T3-T5", "T5-O1"))
    until(lambda: page.bed.source == "demo")
    running(window, until)
    first.publish("status", first.sender.status(Status(state="offline", heartbeat_s=1.0)))
    first.publish("events/spike", "the last")
    until(lambda: lines(window))
    assert (list(page.bed.alerts), page.bed.foci, page.card.shown[0]) == ([], (), None)
    assert (state(window), page.header.badge.text()) == ("Running", "DEMO · simulated patient")
    assert FIRING.message not in lines(window)
    assert "T3-T5" in [row.name for row in page.traces.sections[0].rows]


def test_another_runs_traces_never_stand_under_this_runs_alerts(bedside, watch, until):
    ours = bedside(labels=None)
    window = watch(ours.name)
    until(lambda: state(window) == "Running")
    bedside(ours.name).beating = False
    until(lambda: "Another run has this bed's id" in window.page.traces.veil[1])
    assert window.page.bed.signals is None


def test_alarms_differ_by_class_and_ring_again_after_they_end(bedside, watch, until):
    bed = bedside(labels=None)
    bed.status = replace(bed.status, bad_electrodes={"F7": "flat"})
    window = watch(bed.name)
    for alarm in (LOOSE, FIRING):
        bed.publish(f"alarms/{alarm.kind}", bed.sender.alarm(alarm), retain=True)
    until(lambda: lines(window) == [FIRING.message, LOOSE.message])
    bar = window.page.alarms
    fills = [line.grab().toImage().pixelColor(line.width() - 20, line.height() // 2).name() for line in bar.lines]
    assert [line.kind.text() for line in bar.lines] == ["▲ PATIENT", "■ TECHNICAL"]
    assert fills[0] == theme.PHYSIOLOGICAL != fills[1]
    assert [value.text() for _, value in window.page.header.facts] == ["F7 bad", "4 ms", "Connected"]

    window.press("Return")
    until(lambda: lines(window) == [f"✓ {FIRING.message}", f"✓ {LOOSE.message}"])
    # It ends and begins again before the window has looked.
    for alarm in (replace(FIRING, active=False), FIRING):
        bed.publish("alarms/rate", bed.sender.alarm(alarm), retain=True)
    until(lambda: lines(window) == [FIRING.message, f"✓ {LOOSE.message}"])
    bed.publish("alarms/rate", b"", retain=True)
    until(lambda: lines(window) == [f"✓ {LOOSE.message}"])


def test_bad_messages_are_reported_and_markup_stays_text(bedside, watch, until):
    bed = bedside()
    window = watch(bed.name)
    page = running(window, until, 1.2)
    good = bed.alert(region="<b>right</b>\ntemporal", electrode="<img src=x>", channel="nowhere")
    for change in ({"score": "high"}, {"position_mm": [1, 2]}, {"peak_s": float("nan")}, {"time": "0001-01-01T00:00Z"}):
        bed.publish("events/spike", json.dumps(good | {"id": "bad"} | change))
    for topic in ("status", "foci", "alarms/x", "events/spike", "other"):
        for payload in (b"\xff\x00", b"[]", b'{"schema": "rtbeam.foci/1", "foci": 7}'):
            bed.publish(topic, payload)
    bed.outlets.push_text("events", "{", 0.0)
    bed.outlets.push_text("markers", "<i>" * 5000, bed.stamp(bed.n_samples / bed.RATE_HZ))
    extreme = {"amplitude_uv": 9e10, "duration_s": -9e10, "position_mm": (9e10, 0.0, -9e10), "focus": -7}
    bed.alert(type="gamma", **extreme)
    until(lambda: len(page.bed.alerts) == 2 and all(alert.excerpt for alert in page.bed.alerts) and page.bed.markers)
    for alert in reversed(page.bed.alerts):
        page.choose(alert)
        window.grab()
    assert page.card.title.text() == "Spike, <b>right</b> temporal"
    assert {label.textFormat() for label in window.findChildren(QLabel)} == {Qt.PlainText}
    until(lambda: len(lines(window)) == 1)
    assert state(window) == "Running"
    assert window.width() == 1366


def test_several_beds_open_as_a_ward_and_each_tile_opens_its_bed(bedside, broker, watch, until):
    beds = {name: bedside(name, source, None) for name, source in (("bed10", "live"), ("bed2", "replay"))}
    # Left on the broker by a run that died an hour ago.
    stale = Sender("bed3", "live").status(Status(state="running", heartbeat_s=1.0))
    broker.publish("rtbeam/bed3/status", stale | {"time": utc_text(datetime.now(UTC) - timedelta(hours=1))}, True)
    beds["bed10"].publish("alarms/rate", beds["bed10"].sender.alarm(FIRING), retain=True)
    window = watch()
    tiles = until(lambda: len(window.overview.tiles) == 3 and window.overview.tiles)
    beds["bed2"].alert()
    until(lambda: tiles["bed10"].alarm.isVisible() and tiles["bed2"].numbers.cells["spike"][0].text() == "1")
    in_order = sorted(tiles.values(), key=lambda tile: (tile.y(), tile.x()))
    shown = [(tile.badge.text(), tile.state.text()[2:]) for tile in in_order]
    assert shown == [("REPLAY", "Running"), ("NOT LIVE", "Offline"), ("LIVE", "Running")]

    QTest.mouseClick(tiles["bed2"], Qt.LeftButton)
    assert window.page.bed.name == "bed2"
    assert window.page.card.title.text() == "Spike, right temporal"
    assert window.page.header.back.text() == "← Ward: 2 in alarm"
    window.press("W")
    beds["bed10"].beating = False
    until(lambda: window.overview.tiles["bed10"].state.text()[2:] == "Offline")
    window.overview.tiles["bed3"].setFocus()
    QTest.keyClick(window.overview.tiles["bed3"], Qt.Key_Space)
    assert window.page.bed.name == "bed3"


def test_the_only_bed_opens_by_itself_even_after_the_window_was_frozen(bedside, watch, until):
    bed = bedside()
    window = watch()
    until(lambda: window.page)
    page = running(window, until)
    assert page.bed.name == bed.name
    before = bed.n_samples
    while bed.n_samples < before + 2.2 * bed.RATE_HZ:
        time.sleep(0.05)
    running(window, until, page.traces.edge_s + 2)
    store = page.bed.signals.store
    assert np.isfinite(store.read("scalp", store.stop - 2 * bed.RATE_HZ, store.stop)).all()
