"""Measure rtbeam beside its peers, in one run and on one core, and print the table of docs/performance.md.

    python -m tools.benchmark [--offline] [--seconds S] [--plot FILE]

The signal is the simulated demo patient, with spikes, ripples, blinks and muscle, in blocks of 16 ms.
Exits 1 if a row misses its goal.
"""

import argparse
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import rtbeam
from rtbeam.beam.covariance import Batch
from rtbeam.inputs.lsl import confine_lsl
from rtbeam.simulate.presets import demo_patient
from tools import bench_delay, bench_peers
from tools.bench_peers import BLOCK_S, blocks

SIZES = ((19, 256, 0), (64, 1024, 0), (256, 2048, 0), (256, 2048, 1000))
WARM_UP_S = 8
PEER_S = 4
ROUNDS = 3


@dataclass
class Row:
    measure: str
    size: str
    ours: str
    peer: str
    result: str
    goal: str = ""
    met: bool = True

    def __str__(self) -> str:
        verdict = self.goal and f"{self.goal}: {'reached' if self.met else 'MISSED'}"
        return f"| {self.measure} | {self.size} | {self.ours} | {self.peer} | {self.result} | {verdict} |"


def make_pipeline(labels, rate_hz, n_targets, **options):
    """With `n_targets`, targets spread through the brain bring the grid up to that number."""
    pipeline = rtbeam.Pipeline(labels, rate_hz, rtbeam.Settings(**options))
    if not n_targets:
        return pipeline
    volume_mm = pipeline.head.volume_mm(10)
    chosen = np.linspace(0, len(volume_mm) - 1, n_targets - len(pipeline.head.grid_mm())).astype(int)
    targets_mm = tuple(map(tuple, volume_mm[chosen].tolist()))
    return rtbeam.Pipeline(labels, rate_hz, rtbeam.Settings(targets_mm=targets_mm, **options))


def time_pipeline(pipeline, data_uv):
    """Return CPU seconds for each second of signal, and each block's time on the wall clock."""
    pieces, warm = blocks(data_uv, pipeline.rate_hz), round(WARM_UP_S / BLOCK_S)
    times_s = np.empty(len(pieces))
    for index, block in enumerate(pieces):
        if index == warm:
            began = time.process_time()
        start = time.perf_counter()
        pipeline.process(block)
        times_s[index] = time.perf_counter() - start
    return (time.process_time() - began) / (len(pieces[warm:]) * len(pieces[0]) / pipeline.rate_hz), times_s


def time_lane(pipeline, data_uv):
    """Time covariance, update and all three outputs of every target, in a lane that has settled on this signal."""
    lane = pipeline._engine.lanes["broadband"]
    hops = [lane.process(hop).copy() for hop in np.split(data_uv, len(data_uv) // lane.hop)]
    began = time.process_time()
    for hop in hops:
        weights = lane.weights.reshape(-1, hop.shape[1]).T.copy()
        for block in blocks(hop, pipeline.rate_hz):
            block @ weights
        list(lane.beamformer.adaptation(hop[:: lane.stride]))
        lane.commit()
    return (time.process_time() - began) / (len(data_uv) / pipeline.rate_hz)


def time_nlms(pipeline, data_uv):
    """Time the update on every sample, as the peer does; in the pipeline it skips samples beyond 200 a second."""
    lane = pipeline._engine.lanes["broadband"]
    subspace = lane.beamformer.covariance.precision.subspace
    hops = [subspace.project(lane.process(hop)) for hop in np.split(data_uv, len(data_uv) // lane.hop)]
    began = time.process_time()
    for hop in hops:
        lane.beamformer.canceller.adapt(Batch(hop, hop, 0.0))
    return (time.process_time() - began) / (len(data_uv) / pipeline.rate_hz)


def speed(cost):
    return f"{1 / cost:.3g}× real time" if cost > 1e-3 else f"{1 / cost:.0f}× real time"


def offline_rows(n_channels, rate_hz, n_targets, seconds, costs):
    size = f"{n_channels} × {rate_hz}" + f", {n_targets} targets" * bool(n_targets)
    patient = demo_patient(n_electrodes=n_channels, rate_hz=rate_hz)
    data_uv = patient.read(0, WARM_UP_S + seconds)
    scalp_uv = data_uv[:, :n_channels]
    pipeline = make_pipeline(patient.labels, rate_hz, n_targets)
    points_mm = np.array([channel.position_mm for channel in pipeline.channels if channel.kind != "focus"])
    bench_peers.mne_loop(pipeline.layout, pipeline.head, points_mm[:8], scalp_uv[:rate_hz], rate_hz)

    def measure():
        pipeline = make_pipeline(patient.labels, rate_hz, n_targets)
        whole, times_s = time_pipeline(pipeline, data_uv)
        return (
            whole,
            1000 * np.percentile(times_s, 99.9),
            time_lane(pipeline, scalp_uv[: 20 * rate_hz]),
            bench_peers.bare_product(3 * len(pipeline.channels), scalp_uv[: 20 * rate_hz], rate_hz),
            bench_peers.mne_loop(pipeline.layout, pipeline.head, points_mm, scalp_uv[: PEER_S * rate_hz], rate_hz),
            time_nlms(make_pipeline(patient.labels, rate_hz, n_targets, canceller="nlms"), scalp_uv[: 4 * rate_hz]),
            bench_peers.padasip_nlms(3 * len(points_mm), scalp_uv[: rate_hz // 4], rate_hz),
        )

    # In turns, so that a busy moment on a shared machine favours neither side.
    whole, slowest_ms, lane, bare, mne, nlms, padasip = np.median([measure() for _ in range(ROUNDS)], axis=0)
    costs[size] = {"one lane": lane, "whole pipeline": whole, "MNE, beamformer only": mne, "bare product": bare}

    def faster(measure, ours, peer, name, goal):
        texts = speed(ours), f"{name}: {speed(peer)}", f"{peer / ours:.3g}× faster"
        return Row(measure, size, *texts, f"≥ {goal}×" * bool(goal), peer / ours >= goal)

    large, largest = n_channels >= 64, n_channels >= 256
    limit_ms = 16 if largest else 8
    return [
        faster("One lane", lane, mne, "MNE", 20 * large),
        Row("One lane", size, speed(lane), f"bare product: {speed(bare)}", f"{lane / bare:.1f}× its time",
            "≤ 4×" * largest, lane <= 4 * bare or not largest),
        faster("`nlms`", nlms, padasip, "padasip", 200),
        faster("Whole pipeline", whole, mne, "MNE", 5 * large),
        Row("Slowest blocks, p99.9", size, f"{slowest_ms:.1f} ms", "the block: 16 ms", f"{slowest_ms / 16:.0%} of it",
            f"< {limit_ms} ms" * large, slowest_ms < limit_ms or not large),
    ]  # fmt: skip


def live_rows(seconds):
    confine_lsl()
    delay = bench_delay.measure_delay(seconds=seconds)
    ours, relay, above_ms = delay["rtbeam"], delay["relay"], delay["p99_above_ms"]
    yield Row("Delay, push to pull, p99", "256 × 2048", f"{ours['p99_ms']:.1f} ms, {ours['lost']} lost",
              f"pylsl relay: {relay['p99_ms']:.1f} ms", f"{above_ms:.1f} ms above", "≤ 5 ms, none lost",
              above_ms <= 5 and not ours["lost"])  # fmt: skip
    run_mb = bench_delay.measure_memory(seconds=seconds / 3)["run_mb"]
    yield Row("Memory of a storing run", "64 × 1024", f"{run_mb:.0f} MB", "", "", "< 300 MB", run_mb < 300)
    launch = bench_delay.measure_launch()
    yield Row("Launch to first virtual sample", "64 × 1024", f"{launch['launch_s']:.2f} s",
              f"`import mne_lsl`: {launch['import_mne_lsl_s']:.2f} s", f"{launch['ratio']:.2f}× its time", "≤ 2×",
              launch["ratio"] <= 2)  # fmt: skip


def plot(costs, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(8, 3.8), layout="constrained")
    names = "MNE, beamformer only", "whole pipeline", "one lane", "bare product"
    colours = dict(zip(names, ("#999999", "#0072B2", "#56B4E9", "#E69F00"), strict=True))
    for index, (name, colour) in enumerate(colours.items()):
        speeds = [1 / one[name] for one in costs.values()]
        bars = axes.bar(np.arange(len(costs)) + 0.2 * index - 0.3, speeds, 0.19, label=name, color=colour)
        axes.bar_label(bars, [f"{value:.0f}" if value >= 10 else f"{value:.1f}" for value in speeds], fontsize=8)
    axes.set(yscale="log", ylabel="times real time, one core", xlabel="channels × Hz")
    axes.set_xticks(range(len(costs)), costs)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--offline", action="store_true", help="leave out the rows that need LSL and MQTT")
    parser.add_argument("--seconds", type=int, default=60, help="of signal for each measure; at least 20")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    costs = {}
    with threadpool_limits(1):
        by_size = [offline_rows(*size, max(options.seconds, 20), costs) for size in SIZES]
    rows = [row for measure in zip(*by_size, strict=True) for row in measure]
    if not options.offline:
        rows += live_rows(options.seconds)
    print("| Measure | Channels × Hz | rtbeam | Against | Result | Goal |", "| --- " * 6 + "|", *rows, sep="\n")
    if options.plot:
        plot(costs, options.plot)
    sys.exit(not all(row.met for row in rows))


if __name__ == "__main__":
    main()
