"""Measure spike alerts: sensitivity against false alerts, and which mimics still get through.

    python -m tools.validate_alerts HEALTHY.edf... [--plot FILE] [--seed N]

Give recordings of people without epilepsy whom the model was not fitted to. Simulated spikes are added to them.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rtbeam import Pipeline, Settings
from rtbeam.simulate.caps import cap
from rtbeam.simulate.mimics import MIMICS
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import FocusSpec, MimicSpec
from rtbeam.simulate.truth import match
from tools.training.backgrounds import Background, level_uv, read

SENSITIVITIES = (0, 0.25, 0.5, 0.75, 1)
WARD = ("blink", "eye_horizontal", "heartbeat", "muscle", "pop", "chewing", "movement")
SETTINGS = {"resting": (10, ()), "restless": (2, WARD)}
"""Spikes a minute, and the artefacts that are added."""
REPEATS = 3
SETTLING_S = 10
MIMIC_PATIENTS, MIMIC_S = 8, 120


def spike_alerts(labels, rate_hz, data_uv, sensitivity=0.5):
    with threadpool_limits(1):
        pipeline = Pipeline(labels, rate_hz, Settings(sensitivity=sensitivity))
        events = pipeline.process(data_uv).events + pipeline.finish()
    return [event for event in events if event.type == "spike"], pipeline.foci


def on_background(path, seed):
    """Return counts by setting, sensitivity and what is counted."""
    labels, rate_hz, background_uv = read(Background(0, path, 1, None))
    rng, duration_s, counts = np.random.default_rng(seed), len(background_uv) // rate_hz, Counter()
    size_uv = 6 * level_uv(background_uv, rate_hz) * rng.lognormal(0, 0.3)
    for name, (per_min, mimics) in SETTINGS.items():
        focus = FocusSpec(size_uv=size_uv, per_min=per_min, variability=1.5)
        patient = Patient(labels, rate_hz, int(rng.integers(2**31)), foci=[focus], mimics=mimics)
        data_uv = patient.planted(0, duration_s)
        # Recordings cleaned by removing components have empty directions, which no amplifier leaves.
        data_uv += background_uv[: len(data_uv)] + 0.063 * rate_hz**0.5 * rng.standard_normal(data_uv.shape)
        for sensitivity in SENSITIVITIES:
            found = match(spike_alerts(labels, rate_hz, data_uv, sensitivity)[0], patient.truth(0, duration_s), "spike")
            late = {"found": [one for one, _ in found.found], "missed": found.missed, "false": found.false}
            for what, items in late.items():
                counts[name, sensitivity, what] += sum(item.peak_s >= SETTLING_S for item in items)
        counts[name, "minutes"] += (duration_s - SETTLING_S) / 60
    return counts


def on_mimic(kind, seed):
    occurrences = alerts = foci = 0
    for index in range(MIMIC_PATIENTS):
        patient = Patient(cap((19, 19, 32, 64)[index % 4]), 256, 1000 * seed + index, mimics=[MimicSpec(kind)])
        events, found = spike_alerts(patient.labels, 256, patient.read(0, MIMIC_S))
        occurrences, alerts, foci = (
            occurrences + len(patient.truth(0, MIMIC_S)),
            alerts + len(events),
            foci + bool(found),
        )
    return f"| {kind.replace('_', ' ')} | {occurrences} | {alerts} | {foci} |"


def plot(curves, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
    for (name, points), colour in zip(curves.items(), ("#0072B2", "#D55E00"), strict=True):
        axes.plot(*np.transpose(points)[::-1], "o-", color=colour, label=f"{name}, {SETTINGS[name][0]} spikes a minute")
        for setting, (found, false) in zip(SENSITIVITIES, points, strict=True):
            axes.annotate(f"{setting:g}", (false, found), (5, -9), textcoords="offset points", color=colour, size=8)
    axes.set_xscale("symlog", linthresh=0.1)
    axes.set(xlabel="false alerts a minute", ylabel="share of spikes found", ylim=(0, 1), xlim=(-0.005, None))
    axes.set_xticks([0, 0.05, 0.1, 0.2, 0.5, 1], ["0", "0.05", "0.1", "0.2", "0.5", "1"])
    axes.set_title("Simulated spikes in real EEG; labels give --sensitivity", size=10)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("backgrounds", nargs="+", type=Path)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    paths = options.backgrounds * REPEATS
    with ProcessPoolExecutor(options.jobs) as pool:
        counts = sum(pool.map(on_background, paths, [[options.seed, i] for i in range(len(paths))]), Counter())
        curves = {name: [] for name in SETTINGS}
        for name, points in curves.items():
            for setting in SENSITIVITIES:
                found, missed, false = (counts[name, setting, what] for what in ("found", "missed", "false"))
                points.append((found / (found + missed), false / counts[name, "minutes"]))
            print(f"{name}: {found + missed} spikes in {counts[name, 'minutes']:.0f} minutes")
        print("| `--sensitivity` |", *(f"{name}: found | false a minute |" for name in curves))
        for setting, *points in zip(SENSITIVITIES, *curves.values(), strict=True):
            print(f"| {setting:g} |", *(f"{found:.2f} | {false:.2f} |" for found, false in points))
        if options.plot:
            plot(curves, options.plot)
        print(f"\n| Mimic | Occurrences | Alerts | Patients, of {MIMIC_PATIENTS}, with a focus |")
        print(*pool.map(partial(on_mimic, seed=options.seed), MIMICS), sep="\n")


if __name__ == "__main__":
    main()
