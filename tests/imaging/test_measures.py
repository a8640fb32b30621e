import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.imaging.counts import marked_region, shows_oscillation
from rtbeam.imaging.measures import area_under_curve, map_measures

POINTS_MM = np.array([[0, 0, 0], [10, 0, 0], [20, 0, 0.0]])


def test_three_vertices_worked_by_hand():
    measures = map_measures(POINTS_MM, np.array([0.6, 1, 0.4]), np.array([True, False, False]))
    expected = {"dmin_mm": 10, "dispersion_mm": 8.575, "intersection": 0.5, "relative_power": 1 / 0.36}
    assert measures == pytest.approx(expected, abs=1e-3)


def test_a_region_without_sources_has_no_measures_and_one_with_all_is_a_hit():
    assert map_measures(POINTS_MM, np.ones(3), np.zeros(3, bool)) == {}
    assert map_measures(POINTS_MM, np.ones(3), np.ones(3, bool))["relative_power"] == 0


@given(inside=st.lists(st.integers(0, 3), min_size=1), outside=st.lists(st.integers(0, 3), min_size=1))
def test_the_area_under_the_curve_counts_pairs(inside, outside):
    wins = np.mean([(a > b) + (a == b) / 2 for a in inside for b in outside])
    labels = np.arange(len(inside + outside)) < len(inside)
    assert area_under_curve(np.array(inside + outside, float), labels) == pytest.approx(wins)


def test_a_ripple_needs_four_cycles_in_a_row_above_background():
    time_s = np.arange(1000) / 1000 - 0.5

    def burst(cycles, size, at_s=0.0):
        return size * np.sin(2 * np.pi * 100 * time_s) * (np.abs(time_s - at_s) < cycles / 200)

    traces = np.column_stack([burst(6, 4), burst(2, 4), burst(6, 1.5), burst(2, 4, -0.03) + burst(2, 4, 0.03)])
    assert shows_oscillation(traces, np.ones(4), slice(400, 600)).tolist() == [True, False, False, False]


def test_no_ripples_mark_no_region():
    assert marked_region(np.array([0, 4, 9, 5.0])).tolist() == [False, False, True, True]
    assert not marked_region(np.zeros(3)).any()
