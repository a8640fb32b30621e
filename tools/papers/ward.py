"""Ward et al. 1999: a deep dipole's spike on 16 channels at 200 Hz, and how much the beamformer enhances it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import butter, sosfilt

from rtbeam import Pipeline, Settings
from rtbeam.head.layout import resolve_layout
from rtbeam.head.sites import template_sites
from rtbeam.settings import CANCELLERS
from rtbeam.simulate.anatomy import tilted, unit
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, HeadSpec

RATE_HZ = 200
SITES = ("Fp1", "F7", "T7", "P7", "O1", "F3", "C3", "P3", "Fp2", "F8", "T8", "P8", "O2", "F4", "C4", "P4")
EAR_LABELS = tuple(f"{site}-A{1 + index // 8}" for index, site in enumerate(SITES))
WARDS_HEAD = HeadSpec(jitter_mm=0, gain_error=0, skull_ratio=80, radii=(80 / 92, 80 / 92, 85 / 92))
PAPERS_S, SETTLED_S = 3.5, 20.0
TIMES_S = (0.5, 1.0, 2.0, PAPERS_S, 6.0, 10.0, SETTLED_S)
USUAL_UV = 50
SIZES_UV = (25, 100, 400)
DEPTH_ERRORS_MM = (-20, -10, 0, 10, 20)
ANGLE_ERRORS_DEG = (-40, -30, -20, -10, 0, 10, 20, 30, 40)
_BAND = butter(2, (1, 70), "bandpass", fs=RATE_HZ, output="sos")


@dataclass(frozen=True, eq=False)
class Case:
    """By default, the paper's conditions on a simulated background."""

    labels: tuple[str, ...] = EAR_LABELS
    head: HeadSpec = WARDS_HEAD
    background: BackgroundSpec = field(default_factory=BackgroundSpec)
    eccentricities: tuple[float, float] = (0.3, 0.6)
    reals_uv: Sequence[np.ndarray] = ()


VARIANTS = {
    "wrong head": Case(head=HeadSpec()),
    "strong alpha": Case(background=BackgroundSpec(rhythms_uv=20)),
    "shallow source": Case(eccentricities=(0.7, 0.8)),
    "64 electrodes": Case(cap(64)),
    "shallow source, 64 electrodes": Case(cap(64), eccentricities=(0.7, 0.8)),
}


def snr(with_spike: np.ndarray, without: np.ndarray) -> np.ndarray:
    """RMS of the 25 ms at the middle of the last second, over the RMS of that second without the spike."""
    return np.sqrt((with_spike[-102:-97] ** 2).mean(0) / (without[-RATE_HZ:] ** 2).mean(0))


def _filtered(signal_uv: np.ndarray) -> np.ndarray:
    return sosfilt(_BAND, signal_uv, axis=0)


def real_background(path: Path) -> np.ndarray:
    """The 16 sites of a recording, at 200 Hz, against their average."""
    raw = mne.io.read_raw(path, verbose="error")
    layout = resolve_layout(raw.ch_names)
    columns = {
        template_sites()[name.lower()].place: pick for name, pick in zip(layout.names, layout.picks, strict=True)
    }
    raw.pick([columns[site] for site in SITES]).load_data(verbose="error").resample(RATE_HZ, verbose="error")
    signal_uv = 1e6 * raw.get_data().T
    return signal_uv - signal_uv.mean(1, keepdims=True)


class Trial:
    """One spike on one background. Radial and tangential dipoles, and mono- and biphasic spikes, take turns.

    The first target is the source. With `errors`, the depth errors and then the angle errors follow it.
    """

    def __init__(self, case: Case, seed: int, canceller: str, errors: bool = False) -> None:
        rng, self._labels = np.random.default_rng(seed), case.labels
        healthy = Patient(case.labels, RATE_HZ, seed, head=case.head, background=case.background)
        centre_mm, radius_mm = healthy.anatomy.centre_mm, rng.uniform(*case.eccentricities) * healthy.anatomy.radius_mm
        outward = tilted(rng, np.array([0.0, 0, 1]), rng.uniform(30, 100))
        self._orientation = tilted(rng, outward, 90 * (seed % 2))
        offsets_mm = [radius_mm * outward]
        if errors:
            downward = unit(outward * outward[2] - (0, 0, 1))
            offsets_mm += [(radius_mm + error_mm) * outward for error_mm in DEPTH_ERRORS_MM]
            offsets_mm += [
                radius_mm * (np.cos(a) * outward + np.sin(a) * downward) for a in np.radians(ANGLE_ERRORS_DEG)
            ]
        targets_mm = tuple(map(tuple, (centre_mm + offsets_mm).tolist()))
        focus = FocusSpec(
            position_mm=targets_mm[0], orientation=tuple(self._orientation), patch_mm=0, times_s=(0.5,), size_uv=1,
            shape=("monophasic", "biphasic")[seed // 2 % 2], width_ms=70, slow_wave=0, spread=0, variability=0,
        )  # fmt: skip
        self._spike = Patient(case.labels, RATE_HZ, seed, foci=[focus], head=case.head).planted(0, 1)
        self._settings = Settings(head="sphere", canceller=canceller, targets_mm=targets_mm)

        length = round((SETTLED_S + 0.5) * RATE_HZ)
        if case.reals_uv:
            real_uv = case.reals_uv[seed % len(case.reals_uv)]
            background_uv = real_uv[rng.integers(len(real_uv) - length - 2 * RATE_HZ) :][:length]
        else:
            background_uv = healthy.read(0, SETTLED_S + 0.5)
        self._background_uv = background_uv - background_uv[0]
        self._quiet = self._inline(self._background_uv)

    def _inline(self, signal_uv: np.ndarray) -> np.ndarray:
        pipeline = Pipeline(self._labels, RATE_HZ, self._settings)
        targets, hops = [channel.kind == "target" for channel in pipeline.channels], []
        # The paper gives its beamformer the orientation. rtbeam learns it from events, so it is put in here.
        canceller = pipeline._engine.lanes["broadband"].beamformer.canceller
        for hop_uv in signal_uv.reshape(-1, RATE_HZ // 4, len(self._labels)):
            mixture = canceller.mixture(np.tile(self._orientation, (len(targets), 1)))[targets]
            hops.append((pipeline.process(hop_uv, components=True).components[:, targets] * mixture).sum(2))
        return np.vstack(hops)

    def _signals(self, time_s: float, size_uv: float) -> tuple[np.ndarray, np.ndarray]:
        without_uv = self._background_uv[: round((time_s + 0.5) * RATE_HZ)]
        return np.vstack([without_uv[:-RATE_HZ], without_uv[-RATE_HZ:] + size_uv * self._spike]), without_uv

    def enhancement(self, time_s: float, size_uv: float = USUAL_UV) -> np.ndarray:
        """The ratio at each target, for the first spike that a new pipeline meets, as in the paper."""
        with_uv, without_uv = self._signals(time_s, size_uv)
        best_input = snr(_filtered(with_uv), _filtered(without_uv)).max()
        return snr(self._inline(with_uv), self._quiet[: len(with_uv)]) / best_input

    def limit(self) -> float:
        """The ratio of the best fixed filter, which knows the exact field and all of the background."""
        with_uv, without_uv = map(_filtered, self._signals(SETTLED_S, USUAL_UV))
        weights = np.linalg.pinv(without_uv.T @ without_uv, 1e-8, hermitian=True) @ self._spike[RATE_HZ // 2]
        return snr(with_uv @ weights, without_uv @ weights) / snr(with_uv, without_uv).max()


def _print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _print_head(*cells: object) -> None:
    print()
    _print_row(*cells)
    _print_row(*["---"] * len(cells))


def _summarise(name: str, canceller: str, trials: list[Trial], *ratios: np.ndarray) -> None:
    cells = [f"{each.mean():.2f} ({each.min():.1f} to {each.max():.1f})" for each in ratios]
    _print_row(name, f"`{canceller}`", *cells, f"{np.mean([trial.limit() for trial in trials]):.2f}")


def report(n_trials: int, backgrounds: Sequence[Path], figure: Path | None) -> None:
    """Print the tables, and draw them."""
    cases = {"simulated": Case()}
    if backgrounds:
        cases["real"] = Case(SITES, reals_uv=[real_background(path) for path in backgrounds])
    panels = {
        "Time since the start, s": TIMES_S,
        "Target too deep (−) or shallow, mm": DEPTH_ERRORS_MM,
        "Target's polar angle error, degrees": ANGLE_ERRORS_DEG,
        "Size of a spike at 3.5 s, µV": SIZES_UV,
    }
    curves = {}
    _print_head("Background", "Canceller", "At 3.5 s: mean (range)", "At 20 s: mean (range)", "Limit")
    for (name, case), canceller in product(cases.items(), CANCELLERS):
        trials = [Trial(case, seed, canceller, errors=True) for seed in range(n_trials)]
        ratios = np.array([[trial.enhancement(time_s) for trial in trials] for time_s in TIMES_S])
        _summarise(name, canceller, trials, *ratios[[TIMES_S.index(PAPERS_S), -1], :, 0])
        by_size = [np.mean([trial.enhancement(PAPERS_S, size_uv)[0] for trial in trials]) for size_uv in SIZES_UV]
        by_error = np.split(ratios[-1, :, 1:].mean(0), [len(DEPTH_ERRORS_MM)])
        curves[name, canceller] = ratios[..., 0].mean(1), *by_error, by_size
    for name, case in VARIANTS.items():
        trials = [Trial(case, seed, "lms") for seed in range(n_trials)]
        ratios = np.array([[trial.enhancement(time_s)[0] for trial in trials] for time_s in (PAPERS_S, SETTLED_S)])
        _summarise(f"simulated; {name}", "lms", trials, *ratios)

    drawing, axes = plt.subplots(2, 2, figsize=(10, 6.5), sharey=True, layout="constrained")
    for index, (axis, (title, steps)) in enumerate(zip(axes.flat, panels.items(), strict=True)):
        _print_head(title, *(f"{step:g}" for step in steps))
        for (name, canceller), lines in curves.items():
            _print_row(f"{name}, `{canceller}`", *(f"{value:.2f}" for value in lines[index]))
            order = CANCELLERS.index(canceller)
            style = f"C{order}{'o+x'[order]}{'--' if name == 'real' else '-'}"
            axis.plot(steps, lines[index], style, linewidth=1, label=f"{canceller}, {name} background")
        if min(steps) > 0:
            axis.set_xscale("log")
            axis.minorticks_off()
        axis.set_xticks(steps, [f"{step:g}" for step in steps])
        axis.set(xlabel=title, ylabel="" if index % 2 else "Enhancement ratio")
        axis.axhline(1, color="0.7", linewidth=0.8)
        axis.axhline(2.2, color="k", linestyle=":", linewidth=1, label="Ward's mean")
    drawing.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    if figure:
        drawing.savefig(figure, dpi=90)
