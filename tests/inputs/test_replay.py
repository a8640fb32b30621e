import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date

import edfio
import mne
import numpy as np
import pylsl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtbeam.head.layout import resolve_layout
from rtbeam.inputs.discovery import StreamEnded
from rtbeam.inputs.inlet import Inlet
from rtbeam.inputs.recording import open_recording
from rtbeam.inputs.replay import SEAM, looped, play
from rtbeam.settings import Settings
from tests.inputs.rig import LABELS, Heard, eeg, read, resolve, unique, until, write_edf, write_paused_edf


@contextmanager
def replaying(path, *, loop=False, speed=100, wait=True, **settings):
    name, stop = unique(), threading.Event()
    with open_recording(path, Settings(**settings)) as recording, ThreadPoolExecutor() as pool:
        items = looped(recording) if loop else recording
        playing = pool.submit(play, recording.info, items, name=name, speed=speed, wait=wait, stop=stop)
        try:
            yield resolve("name", name)
        finally:
            stop.set()
            playing.result()


def received(stream, **settings):
    heard = Heard()
    with Inlet(stream, Settings(**settings)) as inlet:
        assert isinstance(heard.listen_to_the_end(inlet), StreamEnded)
    return inlet.info, heard


@pytest.mark.parametrize("speed", [20, 10_000])
def test_replay_hands_over_what_the_file_holds(tmp_path, speed):
    path = write_paused_edf(tmp_path / "paused.edf")
    _, stored = read(path)
    with replaying(path, speed=speed) as stream:
        info, heard = received(stream)
    assert (info.source, info.speed, info.rate_hz, info.labels) == ("replay", speed, 250, LABELS)
    assert_array_equal(heard.data, stored.data)
    assert heard.gaps == stored.gaps == [(500, 1500)]
    assert heard.markers == stored.markers == [(8.5, "eyes open", 0.25)]
    assert heard.times[-1] - heard.times[0] == pytest.approx(2499 / 250 / speed)


def test_replay_waits_for_a_slow_listener(tmp_path):
    path = write_edf(tmp_path / "long.edf", eeg(100_000))  # 400 s, and the inlet holds 360
    with replaying(path, speed=10_000) as stream, Inlet(stream, Settings()) as inlet:
        until(lambda: inlet.backlog_s > 15)
        time.sleep(0.3)  # time enough to send all of it, if nothing held it back
        assert inlet.backlog_s < 30
        heard = Heard()
        assert isinstance(heard.listen_to_the_end(inlet), StreamEnded)
    assert heard.gaps == []
    assert_array_equal(heard.data, read(path)[1].data)


def test_a_listener_that_joins_a_fast_replay_late_loses_nothing_from_then_on(tmp_path):
    path = write_edf(tmp_path / "long.edf", eeg(25_000))
    with replaying(path, loop=True, speed=2000, wait=False) as stream, Inlet(stream, Settings()) as inlet:
        heard = Heard().listen(inlet, 120_000)
    assert len(heard.gaps) >= 4
    assert {n_missing for _, n_missing in heard.gaps} == {0}
    assert set(np.diff([at for at, _ in heard.gaps])) == {25_000}


def test_loop_marks_each_seam_and_a_stop_is_no_end(tmp_path):
    path = write_edf(tmp_path / "short.edf", eeg(500), annotations=[(1, None, "blink")])
    with replaying(path, loop=True) as stream:
        inlet = Inlet(stream, Settings())
        heard = Heard().listen(inlet, 1400, n_markers=5)
    with inlet:
        assert not isinstance(Heard().listen_to_the_end(inlet), StreamEnded)
    assert heard.gaps[:2] == [(500, 0), (1000, 0)]
    assert [marker[:2] for marker in heard.markers[:5]] == list(zip(range(1, 6), itertools.cycle(["blink", SEAM])))


@pytest.mark.parametrize(("for_replay", "for_run"), list(itertools.product([None, "uV"], repeat=2)))
def test_wrong_unit_is_mended_wherever_the_flag_is_given(tmp_path, for_replay, for_run):
    path = write_edf(tmp_path / "mislabelled.edf", eeg(500), unit="mV")
    with replaying(path, unit=for_replay) as stream:
        _, heard = received(stream, unit=for_run)
    assert_allclose(heard.data, eeg(500), atol=0.01)


def test_plain_inlets_get_every_sample_on_time_and_no_identity(tmp_path):
    identity = {"patient": edfio.Patient(name="Erika_Muster"), "recording": edfio.Recording(startdate=date(2019, 5, 4))}
    path = write_edf(tmp_path / "Muster.edf", eeg(4000), rate_hz=2000, annotations=[(1.5, None, "cough")], **identity)
    (tmp_path / "Muster.txt").write_text("\n".join(LABELS[::-1]))
    with replaying(path, speed=4, montage=tmp_path / "Muster.txt") as stream:
        texts = pylsl.StreamInlet(resolve("name", f"{stream.name()}-markers"), recover=False)
        texts.open_stream(30)
        plain = pylsl.StreamInlet(stream, recover=False, as_numpy=True)
        described = plain.info(30)
        values, stamps = plain.pull_chunk(30, 4000)
        assert stamps[-1] <= pylsl.local_clock()
        assert texts.pull_sample(30) == (["cough"], pytest.approx(stamps[3000], abs=1e-9))
    assert_allclose(values, eeg(4000), atol=0.01)
    assert_allclose(np.diff(stamps), 1 / 8000, atol=1e-8)
    assert tuple(described.get_channel_labels()) == LABELS[::-1]
    assert not any(word in described.as_xml() for word in ("Muster", "2019-", ".edf"))


@pytest.mark.parametrize("kind", ["cap", "positions"])
def test_montage_travels_with_the_replay(tmp_path, kind):
    labels, montage = [f"A{n}" for n in range(1, 17)], "biosemi16"
    if kind == "positions":
        raw = mne.create_info(mne.channels.make_standard_montage(montage).ch_names, 250, "eeg").set_montage(montage)
        raw.get_montage().save(montage := str(tmp_path / "cap-dig.fif"))
    path = write_edf(tmp_path / "pins.edf", eeg(250, 16), labels=labels)
    with replaying(path, montage=montage) as stream:
        info, _ = received(stream)
    layout = resolve_layout(info.labels, montage=info.settings.montage, positions_mm=info.positions_mm)
    expected = resolve_layout(labels, montage=montage)
    assert layout.names == expected.names
    assert_allclose(layout.positions_mm, expected.positions_mm, atol=1e-9)
