import numpy as np
import pytest

from rtbeam.monitor.rates import Rates


def test_a_steady_focus_shows_its_rate_on_any_span():
    rates = Rates()
    rates.watch(0, 30 * 3600)
    for time_s in np.arange(0.5, 30 * 3600, 5.0):
        rates.count(time_s, 1)
    for span_s in (120, 3600, 12 * 3600):
        times_s, by_focus = rates.curves(span_s)
        assert times_s[-1] - times_s[0] == pytest.approx(span_s, rel=0.02)
        np.testing.assert_allclose(by_focus[1], 12, atol=1)


def test_no_signal_is_not_shown_as_no_events():
    rates = Rates()
    rates.watch(0, 100)
    rates.watch(200, 300)
    rates.count(10, 2)
    times_s, by_focus = rates.curves(300)
    assert np.isnan(by_focus[2][(times_s > 104) & (times_s < 200)]).all()
    assert (by_focus[2][(times_s > 12) & (times_s < 70)] == 1).all()
    assert (by_focus[2][times_s > 204] == 0).all()


def test_countless_foci_lose_no_event_and_keep_the_busy_one():
    rates = Rates()
    for focus in [1] * 5 + list(range(2, 100)):
        rates.count(30, focus)
    _, by_focus = rates.curves(120)
    assert len(by_focus) <= 17
    assert by_focus[1][-1] == 5
    assert sum(curve[-1] for curve in by_focus.values()) == 103
