import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.inputs.units import declared_unit, settle_units
from rtbeam.settings import MICROVOLTS
from tests.inputs.rig import eeg

UNITS = list(MICROVOLTS)


@pytest.mark.parametrize("declared", [*UNITS, None])
@pytest.mark.parametrize("true", UNITS)
@given(size_uv=st.floats(4, 100), offset_uv=st.floats(0, 1e5), mains_uv=st.floats(0, 2e4))
def test_true_unit_is_found_under_offsets_drift_and_mains(declared, true, size_uv, offset_uv, mains_uv):
    time_s, gains = np.arange(500)[:, None] / 500, np.linspace(-1, 1, 10)
    signal_uv = eeg(500) / 20 * size_uv + gains * (offset_uv + 500 * time_s + mains_uv * np.sin(100 * np.pi * time_s))
    signal_uv[:, 3], signal_uv[:, 5] = 0, eeg(500)[:, 5] * 1000  # one flat, one loose
    microvolts, notes = settle_units(signal_uv / MICROVOLTS[true], 500, [declared] * 10, None)
    assert microvolts == [MICROVOLTS[true]] * 10
    assert len(notes) == (declared != true)


def test_override_wins_and_is_questioned():
    microvolts, [note] = settle_units(eeg(500), 500, ["uV"] * 10, "V")
    assert microvolts == [1e6] * 10
    assert "look like uV" in note


def test_a_channel_in_another_unit_keeps_it():
    assert settle_units(eeg(500), 500, ["V"] * 9 + ["mV"], None)[0] == [1] * 9 + [1000]


@pytest.mark.parametrize("values", [np.zeros((500, 10)), np.full((500, 10), np.nan), eeg(3), eeg(0)])
def test_without_a_signal_the_declared_unit_stands(values):
    assert settle_units(values, 500, ["mV"] * 10, None) == ([1000] * 10, [])


def test_spellings():
    spelt = {"microvolts": "uV", "\u03bcV": "uV", "µV": "uV", "UV": "uV", "-6": "uV", "0": "V", "Volt": "V", "g": None}
    assert {text: declared_unit(text) for text in spelt} == spelt
