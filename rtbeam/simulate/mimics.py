"""Everything that can be taken for a discharge, by name, with its usual size and rate."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from numpy.random import Generator

from rtbeam.simulate import artefacts, variants
from rtbeam.simulate.anatomy import Anatomy


class Mimic(NamedTuple):
    """One kind."""

    person: Callable[[Anatomy, float, Generator], artefacts.Draw]
    sizes_uv: tuple[float, float]
    """The range of people's typical peaks, against the average reference."""
    per_min: float
    apart_s: float
    """The least time between two that come at random."""


MIMICS = {
    "blink": Mimic(artefacts.blink, (60, 300), 12, 0.7),
    "eye_flutter": Mimic(artefacts.eye_flutter, (25, 110), 2, 3),
    "eye_horizontal": Mimic(artefacts.eye_horizontal, (25, 120), 8, 1),
    "eye_vertical": Mimic(artefacts.eye_vertical, (30, 130), 4, 1),
    "heartbeat": Mimic(artefacts.heartbeat, (5, 50), 72, 0.3),
    "muscle": Mimic(artefacts.muscle, (30, 250), 5, 1),
    "twitch": Mimic(artefacts.twitch, (25, 160), 8, 0.8),
    "chewing": Mimic(artefacts.chewing, (80, 400), 1, 5),
    "pop": Mimic(artefacts.pop, (50, 500), 3, 0.5),
    "step": Mimic(artefacts.step, (60, 1000), 1, 1),
    "movement": Mimic(artefacts.movement, (80, 600), 2, 3),
    "mains_burst_50": Mimic(partial(artefacts.mains_burst, mains_hz=50), (10, 120), 3, 2),
    "mains_burst_60": Mimic(partial(artefacts.mains_burst, mains_hz=60), (10, 120), 3, 2),
    "vertex_wave": Mimic(variants.vertex_wave, (45, 150), 5, 2),
    "k_complex": Mimic(variants.k_complex, (70, 200), 2, 3),
    "spindle": Mimic(variants.spindle, (15, 50), 5, 2.5),
    "posts": Mimic(variants.posts, (25, 90), 6, 2),
    "lambda_wave": Mimic(variants.lambda_wave, (18, 55), 6, 3),
    "mu": Mimic(variants.mu, (20, 65), 5, 3),
    "wicket": Mimic(variants.wicket, (35, 120), 5, 2),
    "alpha": Mimic(variants.alpha, (30, 100), 6, 4),
}
