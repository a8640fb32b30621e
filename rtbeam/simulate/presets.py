"""Ready-made patients."""

from collections.abc import Sequence

from numpy.random import Generator, default_rng

from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, MimicSpec, OscillationSpec
from rtbeam.simulate.waves import log_uniform

AWAKE = ("blink", "eye_horizontal", "eye_vertical", "eye_flutter", "muscle", "twitch", "lambda_wave", "mu", "alpha")
ASLEEP = ("vertex_wave", "k_complex", "spindle", "posts", "wicket", "twitch")
RESTLESS = ("chewing", "pop", "step", "movement")


def demo_patient(seed: int = 0, n_electrodes: int = 64, rate_hz: float = 1024) -> Patient:
    """Awake, with a right temporal and a left frontal focus. Both spike from 4 s on, and both have ripples."""
    foci = (
        FocusSpec(
            under="T8", depth_mm=24, tilt_deg=20, polarity=-1, patch_mm=14, shape="biphasic", width_ms=60,
            slow_wave=0.45, spread=0.3, size_uv=130, per_min=12, first_s=4.5,
            oscillations=(OscillationSpec(on_spikes=0.6, size_uv=9, frequency_hz=130, cycles=8),),
        ),
        FocusSpec(
            under="F3", depth_mm=28, tilt_deg=35, polarity=-1, patch_mm=12, shape="polyphasic", width_ms=75,
            slow_wave=0.4, spread=0, size_uv=110, per_min=7, first_s=7.5,
            oscillations=(OscillationSpec(on_spikes=0.5, size_uv=8, frequency_hz=105, cycles=8),),
        ),
    )  # fmt: skip
    mimics = (
        MimicSpec("blink", per_min=10),
        MimicSpec("heartbeat", size_uv=8),
        MimicSpec("muscle", size_uv=50, per_min=1.5),
    )
    return Patient(
        (*cap(n_electrodes), "ECG"),
        rate_hz,
        seed,
        foci=foci,
        mimics=mimics,
        background=BackgroundSpec(mains_hz=50, mains_uv=2),
    )


def random_focus(rng: Generator) -> FocusSpec:
    """Any focus, from barely visible to large; one in eight discharges without pause."""
    periodic = rng.random() < 0.125
    ripples = OscillationSpec(
        on_spikes=rng.uniform(0.2, 0.8), per_min=rng.uniform(0, 4), size_uv=log_uniform(rng, 2, 9)
    )
    return FocusSpec(
        size_uv=log_uniform(rng, 60 if periodic else 30, 200),
        per_min=log_uniform(rng, 2, 20),
        periodic_hz=log_uniform(rng, 0.7, 3) if periodic else None,
        generalised=rng.random() < (0.4 if periodic else 0.05),
        variability=rng.uniform(0.6, 1.5),
        oscillations=(ripples,) if rng.random() < 0.5 else (),
    )


def random_patient(labels: Sequence[str], rate_hz: float, seed: int, n_foci: int | None = None) -> Patient:
    """Anyone on a ward: awake or asleep, still or restless, with up to three foci unless `n_foci` is given."""
    rng = default_rng([seed, 5])
    mains_hz = int(rng.choice([50, 60]))
    kinds = (*(AWAKE if rng.random() < 0.6 else ASLEEP), *RESTLESS, f"mains_burst_{mains_hz}")
    mimics = ["heartbeat", *(kind for kind in kinds if rng.random() < (0.35 if kind in RESTLESS else 0.6))]
    background = BackgroundSpec(
        cortex_uv=log_uniform(rng, 6, 20),
        rhythms_uv=log_uniform(rng, 2, 12),
        muscle_uv=log_uniform(rng, 0.5, 6),
        contact_uv=log_uniform(default_rng([seed, 6]), 0.4, 3),
        sensor_nv=log_uniform(rng, 20, 100),
        mains_hz=mains_hz if rng.random() < 0.7 else None,
        mains_uv=log_uniform(rng, 1, 30),
        offset_uv=rng.choice([0, 5000]),
    )
    drawn = rng.choice(4, p=(0.15, 0.45, 0.3, 0.1))
    foci = [random_focus(rng) for _ in range(drawn if n_foci is None else n_foci)]
    return Patient(labels, rate_hz, seed, foci=foci, mimics=mimics, background=background)
