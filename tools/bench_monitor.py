"""Measure the monitor's frame rate, CPU use and memory on a large live bed.

    python -m tools.bench_monitor [--seconds S] [--electrodes N] [--rate HZ] [--view eeg|ripple|projected] ...

A simulated patient is replayed to a real `rtbeam run`, over LSL and MQTT confined to this machine. The window is the
real one, at 1920 x 1080; with no display it is drawn offscreen. The peer is pyqtgraph's usual way, one downsampled
curve a trace, given the same page ready filtered. The exit status is 1 below 30 frames a second, or if memory grows.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QEventLoop, QObject, QTimer

from rtbeam.inputs.lsl import confine_lsl
from rtbeam.monitor import display
from rtbeam.monitor.subscriber import Subscriber
from rtbeam.monitor.ward import Ward
from rtbeam.monitor.window import Window, application
from rtbeam.outputs.mqtt_address import parse_broker
from tools.brokers import free_port
from tools.rig import Run, unique

LEAST_FPS = 30
MOST_GROWTH = 0.05
SETTLE_S = 15
"""Long enough to fill the page and show the first alerts."""


class Frames(QObject):
    """Notes the time of each paint that shows the traces at a new place."""

    def __init__(self, traces):
        super().__init__()
        self.times_s, self._edge_s = [], None
        traces.installEventFilter(self)

    def eventFilter(self, traces, event):
        if event.type() == QEvent.Type.Paint and traces.edge_s != self._edge_s:
            self._edge_s = traces.edge_s
            self.times_s.append(time.monotonic())
        return False


def spin(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def watch(window, seconds):
    """Return the times of the frames, the CPU seconds used, and the resident MB at each second."""
    for _ in range(120):
        spin(1)
        if window.page.traces.edge_s > SETTLE_S:
            break
    else:
        sys.exit(f"No signal reached the window: {window.page.bed.condition().why}")
    frames, process, began_s = Frames(window.page.traces), psutil.Process(), time.process_time()
    resident_mb = []
    for _ in range(seconds):
        spin(1)
        resident_mb.append(process.memory_info().rss / 1e6)
    return np.array(frames.times_s), time.process_time() - began_s, np.array(resident_mb)


def peer_ms(page, n_frames=30):
    """CPU milliseconds for each frame of plain pyqtgraph curves."""
    signals, traces = page.bed.signals, page.traces
    stop, n_samples = signals.store.stop, round(traces.choices.page_s * signals.rate_hz)
    parts = [signals.mixed(part.lane, part.matrix, part.band, stop - n_samples, stop) for part in traces.sections]
    rows_uv = np.nan_to_num(np.hstack(parts)).T
    rows_uv = np.ascontiguousarray(rows_uv + traces.choices.row_uv * np.arange(len(rows_uv))[:, None])
    plot = pg.PlotWidget()
    plot.resize(traces.size())
    plot.setRange(xRange=(0, n_samples), yRange=(rows_uv.min(), rows_uv.max()), padding=0)
    curves = [plot.plot(autoDownsample=True, downsampleMethod="peak", skipFiniteCheck=True) for _ in rows_uv]
    plot.show()
    spin(0.2)
    began_s = time.process_time()
    for frame in range(n_frames):
        for curve, row_uv in zip(curves, rows_uv, strict=True):
            curve.setData(row_uv[frame:])
        plot.viewport().repaint()
    used_s = time.process_time() - began_s
    plot.close()
    return 1000 * used_s / n_frames


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=300, help="how long to watch")
    parser.add_argument("--electrodes", type=int, default=256)
    parser.add_argument("--rate", type=int, default=2048, metavar="HZ")
    parser.add_argument("--view", choices=("eeg", "ripple", "projected"), default="eeg")
    parser.add_argument("--montage", choices=("bipolar", "average", "referential"), default="bipolar")
    arguments = parser.parse_args()
    if display.problem():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    confine_lsl()
    bed, os.environ["RTBEAM_MQTT_PORT"] = unique("bench"), str(free_port())
    app = application()
    with tempfile.TemporaryDirectory() as name:
        folder, patient = Path(name), Path(name, "patient.edf")
        size = f"--duration 20 --electrodes {arguments.electrodes} --rate {arguments.rate}".split()
        subprocess.run([sys.executable, "-m", "rtbeam", "simulate", patient, *size], check=True, capture_output=True)
        with (
            Run(folder, "replay", patient, "--name", bed, "--loop", "--wait", "--lsl-local"),
            Run(folder, "run", "--stream", bed, "--bed", bed, "--lsl-local"),
        ):
            window = Window(Ward(Subscriber(parse_broker(None), bed), bed), bed)
            window.setGeometry(0, 0, 1920, 1080)
            window.page.toolbar.set_view(arguments.view)
            window.page.toolbar.montage.value = arguments.montage
            window.show()
            times_s, cpu_s, resident_mb = watch(window, arguments.seconds)
    window.frames.stop()
    page, n_alerts = window.page, len(window.page.bed.alerts)
    window.hide()
    peer = peer_ms(page)
    window.close()

    fps, span_s = (len(times_s) - 1) / np.ptp(times_s), np.ptp(times_s)
    each_second = np.bincount((times_s - times_s[0]).astype(int))[:-1]
    ours = 1000 * cpu_s / len(times_s)
    early_mb, late_mb = resident_mb[len(resident_mb) // 10], resident_mb[-1]
    print(f"{arguments.electrodes} electrodes at {arguments.rate} Hz, {span_s:.0f} s, on Qt's {app.platformName()}")
    print(f"frames a second: {fps:.1f}; in the slowest 5% of seconds, {np.percentile(each_second, 5):.0f}")
    print(f"CPU: {cpu_s / span_s:.0%} of a core, {ours:.1f} ms a frame; peer {peer:.1f} ms, {peer / ours:.1f}× as much")
    print(f"memory: {early_mb:.0f} MB after a tenth, {late_mb:.0f} MB at the end, with {n_alerts} alerts")
    sys.exit(int(fps < LEAST_FPS or late_mb > (1 + MOST_GROWTH) * early_mb))


if __name__ == "__main__":
    main()
