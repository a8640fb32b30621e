from functools import cache

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from rtbeam.detect.electrodes import ElectrodeWatch
from rtbeam.head.display import display_montage
from rtbeam.head.layout import resolve_layout
from rtbeam.simulate.caps import cap
from rtbeam.simulate.mimics import MIMICS
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, HeadSpec, MimicSpec

CAPS = [(19, 128), (19, 500), (64, 1024)]


@cache
def _recording(n_electrodes, rate_hz):
    background = BackgroundSpec(mains_hz=50, offset_uv=3000)
    patient = Patient(cap(n_electrodes), rate_hz, 3, foci=[FocusSpec()], mimics=["blink"], background=background)
    return patient.layout, patient.read(0, 24)


def recording(n_electrodes=19, rate_hz=500):
    layout, signal_uv = _recording(n_electrodes, rate_hz)
    return layout, signal_uv.copy()


def verdicts(layout, rate_hz, signal_uv):
    """The bad channels by name, after each hop."""
    watch, hop = ElectrodeWatch(layout, rate_hz), round(rate_hz / 4)
    hops = (signal_uv[start : start + hop, list(layout.picks)] for start in range(0, len(signal_uv) - hop + 1, hop))
    return [{layout.names[index]: reason for index, reason in watch.update(hop_uv).items()} for hop_uv in hops]


def noise(trace, rms_uv, seed=0):
    return np.random.default_rng(seed).normal(0, rms_uv, trace.shape)


FAULTS = {  # what becomes of the trace, the reason, and the most hops that finding it may take
    "frozen": (lambda x, t: np.full_like(x, x[0]), "flat", 1),
    "dead input": (lambda x, t: x[0] + noise(x, 0.1), "flat", 5),
    "at the rail": (lambda x, t: np.full_like(x, 187500), "railed", 1),
    "rail to rail": (lambda x, t: np.clip(noise(x, 20000), -3277, 3277), "railed", 2),
    "gross noise": (lambda x, t: x + noise(x, 300), "noisy", 2),
    "gross mains": (lambda x, t: x + 800 * np.sin(2 * np.pi * 50 * t), "noisy", 2),
    "noise": (lambda x, t: x + noise(x, 70), "noisy", 28),
    "sway": (lambda x, t: x + 400 * np.sin(2 * np.pi * 2.3 * t), "noisy", 28),
    "not a number": (lambda x, t: x * np.nan, "no data", 2),
    "infinite": (lambda x, t: x + np.inf, "no data", 2),
}


@pytest.mark.parametrize(("n_electrodes", "rate_hz"), CAPS)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_in_time_held_and_taken_back(fault, n_electrodes, rate_hz):
    spoil, reason, hops = FAULTS[fault]
    layout, signal_uv = recording(n_electrodes, rate_hz)
    rows, column = slice(4 * rate_hz, 14 * rate_hz), layout.names.index("C3")
    signal_uv[rows, column] = spoil(signal_uv[rows, column], np.arange(10 * rate_hz) / rate_hz)
    found = verdicts(layout, rate_hz, signal_uv)
    assert not any(found[:16])
    assert all(bad == {"C3": reason} for bad in found[15 + hops : 58])
    assert not any(found[64:])


def test_noisy_neighbours_do_not_vouch_for_each_other():
    layout, signal_uv = recording()
    columns = [layout.names.index(name) for name in ("F7", "T7", "P7", "C3")]
    signal_uv[:, columns] += noise(signal_uv[:, columns], 300)
    assert verdicts(layout, 500, signal_uv)[1] == dict.fromkeys(("F7", "T7", "P7", "C3"), "noisy")


def test_a_cap_that_has_come_off_is_noisy_everywhere():
    layout, signal_uv = recording()
    assert verdicts(layout, 500, noise(signal_uv, 5000))[2] == dict.fromkeys(layout.names, "noisy")


def test_a_noisy_reference_is_no_electrode_s_fault():
    layout, signal_uv = recording()
    assert not any(verdicts(layout, 500, signal_uv + noise(signal_uv[:, :1], 500)))


def test_noise_is_found_in_average_referenced_input():
    layout, signal_uv = recording()
    signal_uv[:, 4] += noise(signal_uv[:, 4], 1000)
    assert verdicts(layout, 500, signal_uv - signal_uv.mean(1, keepdims=True))[-1] == {layout.names[4]: "noisy"}


def test_a_noisy_electrode_spoils_both_of_its_bipolar_channels():
    layout, signal_uv = recording()
    signal_uv[:, layout.names.index("C3")] += noise(signal_uv[:, 0], 400)
    names, matrix = display_montage(layout.electrodes, "bipolar")
    assert verdicts(resolve_layout(names), 500, signal_uv @ matrix.T)[3] == {"F3-C3": "noisy", "C3-P3": "noisy"}


@pytest.mark.parametrize(("n_electrodes", "rate_hz"), CAPS)
def test_a_bridged_group_is_named_and_one_of_it_kept(n_electrodes, rate_hz):
    layout, signal_uv = recording(n_electrodes, rate_hz)
    group = ("F3", "Fz", "C3") if n_electrodes == 19 else ("C3", "FC3", "C1")
    rows, columns = slice(4 * rate_hz, 14 * rate_hz), [layout.names.index(name) for name in group]
    joined_uv = signal_uv[rows, columns].mean(1, keepdims=True)
    signal_uv[rows, columns] = joined_uv + noise(signal_uv[rows, columns], 0.3) + (100, -200, 0)
    found = verdicts(layout, rate_hz, signal_uv)
    first, second, third = group
    expected = {second: f"bridged with {first}, {third}", third: f"bridged with {first}, {second}"}
    assert not any(found[:16])
    assert all(bad == expected for bad in found[36:56])
    assert not any(found[76:])


def test_copies_are_bridged_however_many_and_far_apart():
    layout, signal_uv = recording()
    signal_uv[:, 3::2] = signal_uv[:, [1]]
    assert set(verdicts(layout, 500, signal_uv)[-1]) == set(layout.names[3::2])


def test_two_flat_electrodes_are_not_bridged():
    layout, signal_uv = recording()
    signal_uv[:, :2] = 0
    assert verdicts(layout, 500, signal_uv)[-1] == {"Fp1": "flat", "Fp2": "flat"}


def test_silence_is_flat_everywhere_and_leaves_no_grudge():
    layout, signal_uv = recording()
    signal_uv[2000:4000] = 0
    found = verdicts(layout, 500, signal_uv)
    assert found[16:32] == [dict.fromkeys(layout.names, "flat")] * 16
    assert not any(found[:16] + found[32:])


def test_lost_samples_convict_no_electrode():
    layout, signal_uv = recording()
    signal_uv[2010:4030] = np.nan
    signal_uv[5000:5005, 3] = np.inf
    assert not any(verdicts(layout, 500, signal_uv))


def test_a_lead_that_keeps_failing_is_kept_out_for_longer():
    layout, signal_uv = recording()
    for start in range(0, len(signal_uv), 1500):
        signal_uv[start : start + 125, 5] = signal_uv[start, 5]
    dropped = [bool(bad) for bad in verdicts(layout, 500, signal_uv)]
    assert dropped == [True] * 8 + [False] * 4 + [True] * 84


def test_a_gap_keeps_verdicts_and_forgets_suspicions():
    layout, signal_uv = recording()
    signal_uv[:, 0] = 0
    signal_uv[:, 9] += noise(signal_uv[:, 9], 300)
    watch = ElectrodeWatch(layout, 500)
    watch.update(signal_uv[:125])
    watch.restart()
    assert watch.update(signal_uv[125:250]) == {0: "flat"}
    assert watch.update(signal_uv[250:375]) == {0: "flat", 9: "noisy"}


@pytest.mark.parametrize("kind", MIMICS)
def test_no_mimic_drops_an_electrode_even_when_huge_and_frequent(kind):
    mimic = MimicSpec(kind, size_uv=2 * MIMICS[kind].sizes_uv[1], per_min=50)
    patient = Patient(cap(19), 256, 1, mimics=[mimic])
    assert not any(verdicts(patient.layout, 256, patient.read(0, 16)))


@given(seed=st.integers(0, 1000))
def test_huge_shallow_periodic_discharges_drop_no_electrode(seed):
    focus = FocusSpec(size_uv=600, periodic_hz=2.5, depth_mm=18)
    patient = Patient(cap(19), 200, seed, foci=[focus], head=HeadSpec(skull_ratio=15))
    assert not any(verdicts(patient.layout, 200, patient.read(0, 10)))


def test_close_electrodes_of_a_dense_cap_are_not_bridged():
    patient = Patient(
        cap(256), 250, 2, mimics=["blink"], background=BackgroundSpec(sensor_nv=20, muscle_uv=0, contact_uv=0.3)
    )
    assert not any(verdicts(patient.layout, 250, patient.read(0, 12)))


def test_real_recordings_lose_no_electrode(shared_data):
    for path in [*shared_data.glob("healthy/*.edf"), *shared_data.glob("uncleaned/*"), *shared_data.glob("epi*/*")]:
        if path.suffix == ".mat":
            labels = "Fp1 F3 C3 P3 F7 T3 T5 O1 Fz Cz Pz Fp2 F4 C4 P4 F8 T4 T6 O2 EKG"
            layout, rate_hz, signal_uv = resolve_layout(labels.split()), 200, loadmat(path)["seg"].T
        else:
            raw = mne.io.read_raw(path, verbose="error")
            layout, rate_hz = resolve_layout(raw.ch_names), raw.info["sfreq"]
            signal_uv = raw.get_data().T * (1e3 if path.name == "temporal-spikes.edf" else 1e6)
        found = verdicts(layout, rate_hz, signal_uv)
        assert not any(found[:-8]), path.name
        assert all(len(bad) in (0, len(layout.names)) for bad in found[-8:]), path.name  # the padding at the end
