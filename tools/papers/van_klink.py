"""Van Klink et al. 2018: ripples on spikes, in virtual electrodes against bipolar channels of a 64-electrode cap."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import butter, sosfilt
from scipy.stats import mannwhitneyu

from rtbeam import Pipeline, Settings
from rtbeam.simulate.anatomy import unit
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, OscillationSpec
from rtbeam.simulate.truth import Planted, match
from rtbeam.simulate.waves import log_uniform

RATE_HZ = 1024
REGION_MM = 35
"""The largest patch, with about the paper's margin of 2 cm."""
THRESHOLD_RMS = 2.5
PHYSICAL = "physical, bipolar"
VIRTUAL = {
    "virtual, as in the paper": Settings(head="sphere", canceller="lcmv", unit_noise_gain=True, loading=0.15),
    "virtual, rtbeam's defaults": Settings(),
}
_CHAINS = (
    "Fp1 AF7 F7 FT7 T7 TP7 P7 PO7 O1", "F5 FC5 C5 CP5 P5", "Fp1 AF3 F3 FC3 C3 CP3 P3 PO3 O1", "F1 FC1 C1 CP1 P1",
    "Fp2 AF8 F8 FT8 T8 TP8 P8 PO8 O2", "F6 FC6 C6 CP6 P6", "Fp2 AF4 F4 FC4 C4 CP4 P4 PO4 O2", "F2 FC2 C2 CP2 P2",
    "Fpz AFz Fz FCz Cz CPz Pz POz Oz",
)  # fmt: skip
_FIRST_SPIKE_S, _DELAY_S, _WINDOW_S = 10, 0.005, 0.08


@dataclass
class Reading:
    """What the marking rule made of one patient's channels."""

    counts: np.ndarray
    """Marked ripples, by channel."""
    inside: np.ndarray
    true_times: int
    false_times: int
    marked_snrs: list[float]
    best_snr: float
    """Mean over all planted ripples, on the channel where that is highest."""
    example: np.ndarray
    """That channel around the first ripple, over its background RMS."""


def has_ripple(trace: np.ndarray) -> bool:
    """Whether eight half-waves in a row pass the threshold. `trace` is in units of its background RMS."""
    starts = np.flatnonzero(np.diff(np.signbit(trace)))
    if len(starts) < 8:
        return False
    clear = np.maximum.reduceat(np.abs(trace[1:]), starts) > THRESHOLD_RMS
    return bool((np.convolve(clear, np.ones(8), "valid") == 8).any())


def auc(counts: np.ndarray, inside: np.ndarray) -> float:
    """The chance that a channel inside the region has more ripples than one outside; a tie counts half."""
    return float(mannwhitneyu(counts[inside], counts[~inside]).statistic / (inside.sum() * (~inside).sum()))


def read(signal: np.ndarray, inside: np.ndarray, truth: list[Planted]) -> Reading:
    """Mark ripples during each spike, on each channel, against the event-free signal just before it."""

    def around(item: Planted, half_s: float) -> np.ndarray:
        centre, half = round((item.peak_s + _DELAY_S) * RATE_HZ), round(half_s * RATE_HZ)
        quiet = signal[centre - RATE_HZ * 6 // 10 : centre - RATE_HZ // 10]
        return signal[centre - half : centre + half] / np.sqrt((quiet**2).mean(0))

    ripples = [item for item in truth if item.kind == "ripple"]
    snrs = np.array([(around(ripple, ripple.duration_s / 2) ** 2).mean(0) for ripple in ripples])
    best = snrs.mean(0).argmax()
    reading = Reading(np.zeros(len(inside)), inside, 0, 0, [], snrs[:, best].mean(), around(ripples[0], 0.25)[:, best])
    for spike in (item for item in truth if item.kind == "spike"):
        marked = np.array([has_ripple(trace) for trace in around(spike, _WINDOW_S).T])
        reading.counts += marked
        riding = [index for index, ripple in enumerate(ripples) if abs(ripple.peak_s - spike.peak_s) < 0.05]
        if marked.any() and riding:
            reading.true_times += 1
            reading.marked_snrs.extend(snrs[riding[0], marked])
        elif marked.any():
            reading.false_times += 1
    return reading


def make_patient(seed: int, duration_s: float) -> Patient:
    """At rest, with one focus whose ripples are near the limit of what can be seen."""
    rng = np.random.default_rng(seed)
    ripples = OscillationSpec(on_spikes=0.5, size_uv=log_uniform(rng, 1.5, 6))
    # Smooth spikes, so that what is measured in the ripple band is the ripple and not a filter's ringing.
    focus = FocusSpec(
        per_min=25, start_s=_FIRST_SPIKE_S, stop_s=duration_s - 1, shape="biphasic", width_ms=90, roundness=2, spread=0,
        oscillations=(ripples,),
    )  # fmt: skip
    background = BackgroundSpec(muscle_uv=log_uniform(rng, 0.7, 3))
    return Patient(cap(64), RATE_HZ, seed, foci=[focus], mimics=["heartbeat"], background=background)


def physical(patient: Patient, signal_uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bipolar channels in the ripple band, and which of them lie over the region."""
    pairs = [pair for chain in _CHAINS for pair in pairwise(map(patient.labels.index, chain.split()))]
    first, second = np.array(pairs).T
    band = butter(4, (80, 250), "bandpass", fs=RATE_HZ, output="sos")
    positions_mm = patient.layout.positions_mm - patient.anatomy.centre_mm
    focus_mm = patient.foci_mm[0] - patient.anatomy.centre_mm
    sunk_mm = unit(positions_mm[first] + positions_mm[second]) * np.linalg.norm(focus_mm)
    inside = np.linalg.norm(sunk_mm - focus_mm, axis=1) < REGION_MM
    return sosfilt(band, signal_uv[:, first] - signal_uv[:, second], axis=0), inside


def report(n_patients: int, duration_s: float, figure: Path | None) -> None:
    """Print the table, and draw it."""
    readings: dict[str, list[Reading]] = {name: [] for name in (PHYSICAL, *VIRTUAL)}
    n_ripples = n_spikes = found = false = 0
    for seed in range(n_patients):
        patient = make_patient(seed, duration_s)
        signal_uv, truth = patient.read(0, duration_s), patient.truth(0, duration_s)
        n_ripples += sum(item.kind == "ripple" for item in truth)
        n_spikes += sum(item.kind == "spike" for item in truth)
        readings[PHYSICAL].append(read(*physical(patient, signal_uv), truth))
        for name, settings in VIRTUAL.items():
            pipeline = Pipeline(patient.labels, RATE_HZ, settings)
            result = pipeline.process(signal_uv)
            grid = [index for index, channel in enumerate(pipeline.channels) if channel.kind == "grid"]
            offsets_mm = np.array([pipeline.channels[index].position_mm for index in grid]) - patient.foci_mm[0]
            inside = np.linalg.norm(offsets_mm, axis=1) < REGION_MM
            readings[name].append(read(result.virtual_ripple[:, grid], inside, truth))
            if settings == Settings():
                alerts = match(result.events + pipeline.finish(), truth, "ripple")
                found, false = found + len(alerts.found), false + len(alerts.false)

    print(f"\n{n_patients} patients of {duration_s:g} s: {n_spikes} spikes, {n_ripples} of them with a ripple.")
    print(f"rtbeam's own ripple alerts, at its defaults: {found} true, {false} false.\n")
    print(
        "| Channels | Ripple-times, true + false | Patients with any | SNR, marked ripples | SNR, all ripples ", end=""
    )
    print("| Region AUC (95% interval) | Sensitivity | Specificity |\n|" + " --- |" * 8)
    drawing, (traces, gains, curves) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    typical = np.argsort([reading.best_snr for reading in readings[PHYSICAL]])[n_patients // 2]
    draws = np.random.default_rng(0).integers(n_patients, size=(500, n_patients))
    for row, (name, group) in enumerate(readings.items()):
        counts, inside = _pooled(group, range(n_patients))
        low, high = np.percentile([auc(*_pooled(group, draw)) for draw in draws], (2.5, 97.5))
        print(
            f"| {name} | {sum(each.true_times for each in group)} + {sum(each.false_times for each in group)} "
            f"| {sum(each.true_times > 0 for each in group)} "
            f"| {np.mean([snr for each in group for snr in each.marked_snrs]):.1f} "
            f"| {np.mean([each.best_snr for each in group]):.1f} | {auc(counts, inside):.2f} ({low:.2f} to {high:.2f}) "
            f"| {(counts[inside] > 0).mean():.0%} | {(counts[~inside] == 0).mean():.0%} |"
        )
        example = group[typical].example
        traces.plot((np.arange(len(example)) / RATE_HZ - 0.25) * 1000, example - 16 * row, linewidth=0.7, label=name)
        cuts = np.arange(counts.max() + 2)[:, None]
        curves.plot((counts[~inside] >= cuts).mean(1), (counts[inside] >= cuts).mean(1))
        if name != PHYSICAL:
            before, after = ([each.best_snr for each in which] for which in (readings[PHYSICAL], group))
            gains.loglog(before, after, "o", color=f"C{row}")
    traces.set(title="The median patient's first ripple", xlabel="ms", yticks=[])
    gains.axline((2, 2), (3, 3), color="0.7", linewidth=0.8)
    gains.set(title="Each patient's SNR, on the best channel", xlabel="Physical", ylabel="Virtual")
    for axis in (gains.xaxis, gains.yaxis):
        axis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
    gains.minorticks_off()
    curves.axline((0, 0), (1, 1), color="0.7", linewidth=0.8)
    curves.set(title="Ripple counts as a sign of the region", xlabel="1 − specificity", ylabel="Sensitivity")
    drawing.legend(loc="outside lower center", ncols=3, frameon=False)
    if figure:
        drawing.savefig(figure, dpi=90)


def _pooled(group: list[Reading], patients: range | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    chosen = [group[patient] for patient in patients]
    return np.concatenate([each.counts for each in chosen]), np.concatenate([each.inside for each in chosen])
