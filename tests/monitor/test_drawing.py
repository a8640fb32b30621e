"""What is drawn, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtGui import QColor, QImage, QPainter
from scipy.signal import butter, iirnotch, sosfilt, tf2sos

from rtbeam.events import Focus, VirtualChannel
from rtbeam.head.layout import resolve_layout
from rtbeam.head.scalp import flattened, interpolate
from rtbeam.monitor import theme
from rtbeam.monitor.bands import Band
from rtbeam.monitor.excerpt import cut, time_frequency
from rtbeam.monitor.rows import Choices, build_sections
from rtbeam.monitor.signals import Signals
from rtbeam.monitor.tiles import Placed, Tiles, outline
from rtbeam.monitor.timeline import Timeline
from rtbeam.simulate.caps import cap

RATE_HZ = 1000
TIMES_S = np.arange(6 * RATE_HZ) / RATE_HZ
CHANNELS = (VirtualChannel(name="focus-1", kind="focus", position_mm=None, region=None),)


def signals_of(by_electrode, virtual_uv=0 * TIMES_S, n_electrodes=19):
    layout = resolve_layout(cap(n_electrodes))
    scalp_uv = np.stack([by_electrode.get(name, 0) + 0 * TIMES_S for name in layout.names], axis=1)
    timeline = Timeline(RATE_HZ, {"scalp": n_electrodes, "virtual": 1, "ripple": 1})
    for lane, values in (("scalp", scalp_uv), ("virtual", virtual_uv[:, None]), ("ripple", virtual_uv[:, None])):
        timeline.add(lane, values.astype(np.float32), TIMES_S)
    return Signals(timeline, RATE_HZ, layout, CHANNELS, has_ripple=True)


def sine(hz):
    return np.sin(2 * np.pi * hz * TIMES_S)


def shown(signals, choices, bad=(), foci=()):
    upper, _ = build_sections(signals, choices, dict.fromkeys(bad, "noisy"), foci, [])
    values_uv = signals.mixed(upper.lane, upper.matrix, upper.band, 4000, 6000)
    return {row.name: (row, column) for row, column in zip(upper.rows, values_uv.T, strict=True)}


@pytest.mark.parametrize(
    ("hz", "changes", "gain"),
    [(10, {}, 1), (50, {}, 0), (5, {"low_hz": 5.0}, 0.707), (35, {"high_hz": 35.0, "mains_hz": ()}, 0.707),
     (140, {"view": "ripple"}, 1), (10, {"view": "ripple"}, 0)],
)  # fmt: skip
def test_filters_have_their_stated_gain_on_top_of_a_large_offset(hz, changes, gain):
    signals = signals_of({"F8": 50_000 + 100 * sine(hz)})
    _, values_uv = shown(signals, Choices(montage="referential", **changes))["F8"]
    assert np.sqrt(2 * np.mean(values_uv**2)) == pytest.approx(100 * gain, abs=3)


@pytest.mark.parametrize(
    ("band", "design"),
    [(Band(0.5, 70.0), ((0.5, 70), "bandpass")), (Band(3.0), (3, "highpass")), (Band(None, 15.0), (15, "lowpass"))],
)
def test_a_stretch_filtered_alone_equals_scipy_run_from_the_start(band, design):
    noise_uv = np.random.default_rng(0).normal(0, 50, len(TIMES_S)) + 10 * TIMES_S
    signals = signals_of({"F8": noise_uv})
    sections = np.vstack([butter(2, *design, fs=RATE_HZ, output="sos"), tf2sos(*iirnotch(50, 50 / 3, fs=RATE_HZ))])
    expected_uv, band = sosfilt(sections, noise_uv), replace(band, notches_hz=(50.0,))
    pick = np.array([[float(name == "F8") for name in signals.layout.names]])
    np.testing.assert_allclose(signals.mixed("scalp", pick, band, 5000, 5100)[:, 0], expected_uv[5000:5100], atol=0.3)
    if band.low_hz:
        field_uv = signals.field_at(5000, band, {})
        assert field_uv @ pick[0] == pytest.approx(expected_uv[5000] * 18 / 19, abs=0.5)


def test_a_bad_electrode_is_shown_as_bad_and_spoils_no_other_row():
    rows = shown(signals_of({"F7": np.nan, "F8": 90 * sine(10)}), Choices(montage="average"), bad=["F7"])
    assert rows.pop("F7")[0].note == "bad"
    assert rows.pop("F8")[1].max() == pytest.approx(85, abs=1)
    assert [values_uv.max() for _, values_uv in rows.values()] == pytest.approx([5] * 17, abs=0.1)
    assert [rows[name][0].colour for name in ("C3", "Cz", "C4")] == [theme.LEFT, theme.MIDLINE, theme.RIGHT]


def test_lost_samples_leave_a_break_in_their_own_rows_only():
    lost = (TIMES_S >= 5) & (TIMES_S < 5.1)
    rows = shown(signals_of({"F8": np.where(lost, np.inf, 30_000.0)}), Choices())
    assert {name for name, (_, values_uv) in rows.items() if np.isnan(values_uv).any()} == {"Fp2-F8", "F8-T8"}
    np.testing.assert_allclose(rows["Fp2-F8"][1], np.where(lost, np.nan, 0)[4000:], atol=0.01)


def test_the_back_projection_is_field_times_channel():
    focus = Focus(
        number=3, channel="focus-1", position_mm=(0, 0, 0), region="", field={"F8": 1.0, "Fp2": 0.25}, counts={},
        per_minute={},
    )  # fmt: skip
    rows = shown(signals_of({}, 40 * sine(7)), Choices(view="projected"), foci=(focus,))
    for name, weight in (("Fp2-F8", -0.75), ("F8-T8", 1), ("Fp1-F7", 0)):
        np.testing.assert_allclose(rows[name][1], weight * 40 * sine(7)[4000:], atol=1e-3)


def test_the_screenfuls_of_a_large_cap_show_each_electrode_once():
    signals = signals_of({}, n_electrodes=64)
    sheets = [list(shown(signals, Choices(montage="average", sheet=sheet))) for sheet in range(3)]
    assert set(sheets[0]) == set(cap(19))
    assert sorted(name for sheet in sheets for name in sheet) == sorted(cap(64))


@given(seed=st.integers(0, 1000), px_per_sample=st.floats(0.005, 2), first_px=st.floats(-1e7, 1e7))
def test_thinning_loses_no_peak(seed, px_per_sample, first_px):
    values = np.random.default_rng(seed).standard_cauchy((700, 3))
    x_px, thinned = outline(values, first_px, px_per_sample)
    np.testing.assert_array_equal([thinned.min(0), thinned.max(0)], [values.min(0), values.max(0)])
    np.testing.assert_allclose(x_px[thinned.argmax(0)], first_px + values.argmax(0) * px_per_sample, atol=1)


def test_negative_is_up_and_to_scale_and_a_break_hides_nothing_else(until):
    pulse_uv = np.where(TIMES_S // 0.5 == 2, np.nan, 0.01 - 80.0 * (np.abs(TIMES_S - 3) < 0.1))
    pulse_uv[4000:4500] = 0  # a focus channel that no focus holds
    signals = signals_of({}, pulse_uv)
    focus = Focus(number=1, channel="focus-1", position_mm=(0, 0, 0), region="", field={}, counts={}, per_minute={})
    _, lower = build_sections(signals, Choices(), {}, (focus,), [])
    image = QImage(600, 200, QImage.Format_RGB32)
    with QPainter(image) as painter:
        Tiles(signals, (Placed(replace(lower, band=Band()), 0, 200, (150,), 50, 0.5),), 100, 200, 1).paint(
            painter, 0, 600, 0
        )

    def ink(x):
        return [y for y in range(200) if image.pixelColor(x, y) != QColor(theme.PANEL)]

    assert [np.mean(ink(x)) for x in (50, 300, 550)] == pytest.approx([150, 110, 150], abs=1)
    assert ink(125) == ink(425) == []


def test_a_ripple_shows_at_its_time_frequency_and_size(event):
    ripple_uv = 6 * np.exp(-0.5 * ((TIMES_S - 4) / 0.04) ** 2) * np.cos(2 * np.pi * 140 * (TIMES_S - 4))
    noise_uv = np.sqrt(2) * sine(200)
    ripple = replace(event, type="ripple", amplitude_uv=6.0, duration_s=0.16)
    excerpt = cut(signals_of({"F8": ripple_uv + noise_uv}, ripple_uv + 0.1 * noise_uv), ripple, 4.0, {}, ())
    frequencies_hz, amplitudes_uv = time_frequency(excerpt, "ripple")
    row, column = np.unravel_index(amplitudes_uv.argmax(), amplitudes_uv.shape)
    assert (frequencies_hz[row], 1000 * excerpt.times_s[column]) == pytest.approx((140, 0), abs=4)
    assert amplitudes_uv.max() == pytest.approx(6, rel=0.05)
    assert (excerpt.before_ratio, excerpt.after_ratio) == pytest.approx((7.2, 60), rel=0.06)


def test_the_scalp_map_has_the_nose_up_and_the_right_on_the_right():
    layout = resolve_layout(cap(19))
    image = interpolate(flattened(layout), np.array([float(name == "F4") for name in layout.names]), 101)
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert 20 < row < 40
    assert 60 < column < 80
