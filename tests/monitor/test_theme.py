from itertools import combinations

import numpy as np
import pytest

from rtbeam.monitor import theme

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISION = {
    "usual": np.eye(3),
    "protanopia": [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    "deuteranopia": [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.011820, 0.042940, 0.968881]],
    "tritanopia": [[1.255528, -0.076749, -0.178779], [-0.078411, 0.930809, 0.147602], [0.004733, 0.691367, 0.303900]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def linear(colour):
    rgb = np.array([int(colour[i : i + 2], 16) / 255 for i in (1, 3, 5)])
    return np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)


def lab(colour, vision):
    x, y, z = np.cbrt(TO_XYZ @ np.clip(VISION[vision] @ linear(colour), 0, 1) / TO_XYZ.sum(axis=1))
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISION)
@pytest.mark.parametrize(
    "colours",
    [(theme.LEFT, theme.RIGHT, theme.MIDLINE), theme.FOCI, (theme.TECHNICAL, theme.PHYSIOLOGICAL)],
    ids=["sides", "foci", "alarms"],
)
def test_colours_that_differ_in_meaning_differ_for_every_reader(colours, vision):
    for one, other in combinations(colours, 2):
        assert np.linalg.norm(lab(one, vision) - lab(other, vision)) > 20, (one, other)


@pytest.mark.parametrize("colour", [theme.TEXT, theme.MUTED, theme.LEFT, theme.RIGHT, theme.ECG, *theme.FOCI])
def test_text_has_the_contrast_that_wcag_asks_for(colour):
    light, dark = (TO_XYZ[1] @ linear(each) + 0.05 for each in (colour, theme.PANEL))
    assert light / dark >= 4.5
