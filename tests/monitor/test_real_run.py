"""The real window against `rtbeam replay` and `rtbeam run`, and then on the folder that the run wrote."""

import secrets
import subprocess
import sys
import time
from contextlib import contextmanager

from rtbeam.monitor.review import ReviewBed
from rtbeam.outputs.reader import Results


@contextmanager
def started(*args):
    with subprocess.Popen([sys.executable, "-m", "rtbeam", *map(str, args)], stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_traces_move_an_alert_appears_a_loss_shows_and_a_mark_is_saved(recording, broker, watch, show, until, tmp_path):
    name, out = f"bed-{secrets.token_hex(3)}", tmp_path / "results"
    window = watch(name)
    page = window.page
    assert page.header.state.text().endswith("Waiting")
    with (
        started("replay", recording, "--name", name, "--wait", "--loop", "--speed", 2) as amplifier,
        started("run", "--stream", name, "--bed", name, "--mqtt", broker.url, "--out", out),
    ):
        until(lambda: page.header.state.text().endswith("Running") and page.traces.edge_s > 1, 90)
        assert page.header.badge.text() == "REPLAY at 2× · not a patient"
        # Above the clock and below the title, only the traces and their grid can change.
        area, edge_s = page.traces.plot.toRect().adjusted(0, 40, 0, 0), page.traces.edge_s
        before = page.traces.grab(area).toImage()
        until(lambda: page.traces.edge_s > edge_s + 1)
        assert page.traces.grab(area).toImage() != before

        alert = until(lambda: page.card.shown[1] and page.card.shown[0], 60)
        assert page.alerts.table.model().rowCount() > 0
        assert alert.event.region in page.card.title.text()
        assert abs(page.bed.clock_s(alert.at_s) - alert.event.peak_s) < 0.05

        amplifier.kill()
        killed_at = time.monotonic()
        until(lambda: page.header.state.text().endswith("Signal lost"))
        assert time.monotonic() - killed_at < 3
        until(lambda: page.traces.veil and page.traces.veil[0] == "Signal lost")
        until(lambda: page.alarms.lines[0].isVisible() and page.alarms.lines[0].kind.text() == "■ TECHNICAL")
    until(lambda: page.header.state.text().endswith("Offline"))
    window.close()

    with Results(out) as results:
        review = show(ReviewBed(results))
        review.page.choose(next(each for each in review.page.bed.alerts if each.event.id == alert.event.id))
        review.press("R")
    assert Results(out).verdicts == {alert.event.id: "rejected"}
