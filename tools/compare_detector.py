"""Feed a published spike detector the electrodes and then rtbeam's virtual channels, on simulated patients.

    python -m tools.compare_detector

The detector is brainmaze-eeg's version of Janca et al. (2015), with its default band and windows. Only its threshold
moves: for each input, one value for all patients, as low as the allowed rate of false alerts permits.
"""

import argparse
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np
from brainmaze_eeg.spikes import detect_spikes_janca
from threadpoolctl import threadpool_limits

import rtbeam
from rtbeam.head.display import display_montage
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.presets import AWAKE, RESTLESS
from rtbeam.simulate.specs import FocusSpec
from rtbeam.simulate.truth import match

RATE_HZ = 256
SETTLING_S = 10.0
LOWEST_THRESHOLD = 2.0
"""The detector's default is 3.65."""
ONE_ALERT_S = 0.25
FALSE_PER_MIN = (1, 5)
SIZES_UV = (30, 120)
WARDS = {"No artefacts": (), "Awake and restless": ("heartbeat", *AWAKE, *RESTLESS)}


@dataclass(frozen=True)
class Alert:
    peak_s: float
    score: float
    """The highest threshold at which the detector still reports it."""
    type: str = "spike"


def detect(signal_uv):
    """One alert for a discharge, however many channels show it."""
    signal_uv = signal_uv[:, np.ptp(signal_uv, axis=0) > 0]
    if not signal_uv.size:
        return []
    # A focus channel is zero until a focus holds it, and those zeros must not pass for background.
    found, details = detect_spikes_janca(
        signal_uv.T.astype(float), RATE_HZ, threshold=LOWEST_THRESHOLD, gap_aware_stats=True, return_details=True
    )
    candidates = []
    for samples, detail in zip(found, details, strict=True):
        at = samples * detail["up"] // detail["down"]
        candidates += map(Alert, samples / RATE_HZ, LOWEST_THRESHOLD * detail["envelope"][at] / detail["threshold"][at])
    taken, reach, alerts = np.zeros(len(signal_uv), bool), round(ONE_ALERT_S * RATE_HZ), []
    for alert in sorted(candidates, key=lambda alert: -alert.score):
        if not taken[sample := round(alert.peak_s * RATE_HZ)]:
            taken[max(sample - reach, 0) : sample + reach] = True
            alerts.append(alert)
    return alerts


def examine(patient, duration_s):
    """Return a `Match` for each input of the detector, and one for rtbeam's own alerts."""
    scalp_uv = patient.read(0, duration_s)
    pipeline = rtbeam.Pipeline(patient.labels, RATE_HZ)
    result = pipeline.process(scalp_uv)
    is_focus = np.array([channel.kind == "focus" for channel in pipeline.channels])
    layout = pipeline.layout
    inputs = {
        f"Electrodes, {kind}": scalp_uv @ display_montage(layout.electrodes, kind, layout.positions_mm)[1].T
        for kind in ("average", "bipolar")
    } | {"Virtual, grid": result.virtual[:, ~is_focus], "Virtual, focus": result.virtual[:, is_focus]}

    def scored(alerts):
        inside = [alert for alert in alerts if SETTLING_S <= alert.peak_s < duration_s - 1]
        return match(inside, patient.truth(SETTLING_S, duration_s - 1), "spike")

    return {name: scored(detect(signal_uv)) for name, signal_uv in inputs.items()}, scored(result.events)


def sensitivities(matches, n_false):
    """Each patient's, at the lowest common threshold that gives at most `n_false` false alerts in all."""
    false = sorted((alert.score for each in matches for alert in each.false), reverse=True)
    threshold = false[n_false] if n_false < len(false) else 0.0
    return np.array(
        [
            sum(alert.score > threshold for _, alert in each.found) / (len(each.found) + len(each.missed))
            for each in matches
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--patients", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=131)
    parser.add_argument("--electrodes", type=int, default=32)
    parser.add_argument("--seed", type=int, default=770_000, help="of the first patient")
    args = parser.parse_args()
    minutes = args.patients * (args.seconds - SETTLING_S - 1) / 60
    print(
        f"brainmaze-eeg {version('brainmaze-eeg')}; {args.patients} patients, {minutes:.0f} minutes scored in each ward"
    )
    for ward, mimics in WARDS.items():
        patients = (
            Patient(cap(args.electrodes), RATE_HZ, seed, foci=[FocusSpec(size_uv=size_uv, per_min=12)], mimics=mimics)
            for seed, size_uv in enumerate(np.geomspace(*SIZES_UV, args.patients), args.seed)
        )
        with threadpool_limits(1):
            theirs, ours = zip(*(examine(patient, args.seconds) for patient in patients), strict=True)
        print(f"\n{ward}: {sum(len(each.found) + len(each.missed) for each in ours)} spikes")
        for per_min in FALSE_PER_MIN:
            found = {name: sensitivities([each[name] for each in theirs], int(per_min * minutes)) for name in theirs[0]}
            best = max((name for name in found if name.startswith("Electrodes")), key=lambda name: found[name].mean())
            print(f"  {per_min} false a minute: mean sensitivity; patients better and worse than on '{best}'")
            for name, values in found.items():
                print(f"    {name:22}{values.mean():.2f}  +{sum(values > found[best])} -{sum(values < found[best])}")
        own = np.mean([each.sensitivity for each in ours]), sum(len(each.false) for each in ours) / minutes
        print("  rtbeam's own alerts: {:.2f} at {:.2f} false a minute".format(*own), flush=True)


if __name__ == "__main__":
    main()
