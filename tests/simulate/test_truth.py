import numpy as np

from rtbeam.events import Event
from rtbeam.simulate.truth import Planted, match


def planted(kind, peak_s):
    return Planted(kind=kind, peak_s=peak_s, onset_s=0, duration_s=0, electrode="Cz", amplitude_uv=1, field=np.ones(1))


def alert(kind, peak_s):
    place = {"electrode": "Cz", "channel": "", "position_mm": (0, 0, 0), "region": "", "focus": None}
    return Event(id="", type=kind, peak_s=peak_s, duration_s=0, amplitude_uv=1, score=1, **place)


TRUTH = [planted("spike", 1), planted("ripple", 1), planted("blink", 3), planted("spike", 5)]
ALERTS = [alert("spike", 0.95), alert("spike", 1.01), alert("spike", 3), alert("ripple", 5), alert("ripple", 1.02)]


def test_the_nearest_alert_of_the_right_type_counts_and_the_rest_are_false():
    result = match(ALERTS, TRUTH)
    assert result.found == [(TRUTH[0], ALERTS[1]), (TRUTH[1], ALERTS[4])]
    assert result.missed == [TRUTH[3]]
    assert result.false == [ALERTS[0], ALERTS[2], ALERTS[3]]


def test_one_type_can_be_scored_alone():
    assert match(ALERTS, TRUTH, "spike").sensitivity == 0.5
    assert match(ALERTS, TRUTH, "ripple", tolerance_s=0.01).sensitivity == 0
    assert np.isnan(match(ALERTS, TRUTH, "gamma").sensitivity)
