import gzip
import json
import struct
from dataclasses import replace

import numpy as np
import pytest
import pyxdf
from numpy.testing import assert_array_equal

from rtbeam.errors import RtbeamError
from rtbeam.inputs import journal
from rtbeam.inputs.inlet import Inlet
from rtbeam.inputs.recording import is_recording, open_recording
from rtbeam.inputs.signal import Gap, Marker, Samples
from rtbeam.outputs.xdf import InputLog
from rtbeam.settings import Settings, load_settings
from tests.inputs.rig import LABELS, Amplifier, Heard, channels, eeg, grid, read, stream_info, xdf_chunk, xdf_samples

BOUNDARY = xdf_chunk(5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))
VALUES = eeg(2500)


def recorded(stamps, offsets_s=(-40,) * 10, markers=((63.5, "go"),)):
    """Return the parts of a recorder's file: the head, ten pieces of a second each, and the foot."""
    texts = stream_info(1, rate_hz=0, kind="Markers", form="string")
    head = b"XDF:" + xdf_chunk(1, b"<info><version>1.0</version></info>")
    head += xdf_chunk(2, texts.as_xml().encode(), 1) + xdf_chunk(2, stream_info().as_xml().encode(), 7)
    head += xdf_samples(1, [text for _, text in markers], [time_s for time_s, _ in markers])
    pieces = [
        xdf_samples(7, rows, [times[0]] + [None] * 249)
        + xdf_chunk(4, struct.pack("<dd", times[-1], offset_s), 7)
        + BOUNDARY
        for rows, times, offset_s in zip(np.split(VALUES, 10), np.split(stamps, 10), offsets_s, strict=True)
    ]
    return [head, *pieces, xdf_chunk(6, b"<info></info>", 7)]


def stamps(step_s=0.0):
    return 100 + np.arange(2500) / 250 + step_s * (np.arange(2500) >= 500)


@pytest.mark.parametrize("name", ["a.xdf", "a.xdfz"])
def test_samples_short_gaps_and_markers_on_another_clock(tmp_path, name):
    content = b"".join(recorded(stamps(0.1)))
    (path := tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("z") else content)
    info, heard = read(path)
    assert_array_equal(heard.data, pyxdf.load_xdf(path, synchronize_clocks=False)[0][1]["time_series"])
    assert (info.labels, info.notes, heard.gaps, heard.markers) == (LABELS, (), [(500, 25)], [(3.5, "go", 0)])


@pytest.mark.parametrize(("step_s", "reset_s", "lost"), [(200_000, 0, 0), (-90, 0, 0), (-90, 93, 750)])
def test_clock_jumps_add_only_the_time_that_the_recorder_saw(tmp_path, step_s, reset_s, lost):
    (path := tmp_path / "a.xdf").write_bytes(b"".join(recorded(stamps(step_s), [-40] * 2 + [reset_s - 40] * 8)))
    assert read(path)[1].gaps == [(500, lost)]


@pytest.mark.parametrize(("cut", "tail", "n_samples"), [(5, b"", 2500), (4200, b"", 2399), (0, b"\0" * 4096, 2500)])
def test_a_crashed_file_gives_all_its_whole_samples(tmp_path, cut, tail, n_samples):
    content = b"".join(recorded(stamps()))
    (path := tmp_path / "a.xdf").write_bytes(content[: len(content) - cut] + tail)
    info, heard = read(path)
    assert_array_equal(heard.data, VALUES[:n_samples])
    assert f"{n_samples / 250:.1f} s of signal can be read" in info.notes[0]


def test_reading_resumes_after_damage(tmp_path):
    parts = recorded(stamps())
    parts[4] = b"\xff" * 20 + parts[4][20:]
    (path := tmp_path / "a.xdf").write_bytes(b"".join(parts))
    info, heard = read(path)
    assert_array_equal(heard.data, np.delete(VALUES, np.s_[750:1000], axis=0))
    assert heard.gaps == [(750, 250)]
    assert "damaged in 1 place" in info.notes[0]


def test_a_profile_chooses_among_eeg_streams(tmp_path):
    other = xdf_chunk(2, stream_info(channels(LABELS[:8]), name="second").as_xml().encode(), 9)
    other += xdf_samples(9, eeg(250, 8), stamps()[:250])
    (path := tmp_path / "a.xdf").write_bytes(b"".join(recorded(stamps())) + other)
    (profile := tmp_path / "second.toml").write_text('[[match]]\nname = "second"')
    assert "Of 2 streams" in read(path)[0].notes[0]
    assert_array_equal(read(path, device=profile)[1].data, eeg(250, 8))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """What a live run heard and stored: volts called microvolts, a gap, a trigger and a second file."""
    folder = tmp_path_factory.mktemp("run")
    amplifier = Amplifier([*channels(["Trig"], "Trigger"), *channels()])
    kept = np.r_[:600, 700:1500]
    with Inlet(amplifier.stream, Settings(sensitivity=0.8)) as inlet:
        amplifier.push(np.column_stack([5 * (kept == 1000), eeg(1400) * 1e-6]), grid(1500)[kept])
        heard = Heard().listen(inlet, 1400)
    heard += [Gap(20_000, "the stream was lost", long=True), heard.blocks[0], Marker("back", 86.0, 1.5)]
    log, index = InputLog(folder, inlet.info, inlet.info.stream_xml), 0
    for item in heard:
        if isinstance(item, Samples):
            log.write(index, item)
            index += len(item.data_uv)
        elif isinstance(item, Gap):
            log.gap(index, item)
            index += item.n_samples
            if item.long:
                log.end_file(2)
        else:
            log.marker(item)
    log.end_file(3)
    return folder / "input.xdf", inlet.info, heard


def test_a_runs_input_comes_back_as_it_was_heard(run):
    path, live, heard = run
    info, rebuilt = read(path)
    assert_array_equal(rebuilt.data, heard.data)
    assert [item for item in rebuilt if isinstance(item, Gap)] == [item for item in heard if isinstance(item, Gap)]
    assert rebuilt.gaps == heard.gaps == [(600, 100), (1400, 20_000)]
    assert rebuilt.markers == heard.markers == [(4.0, "5", 0), (86.0, "back", 1.5)]
    assert (info.labels, info.settings, info.source) == (live.labels, live.settings, "file")
    assert not is_recording(path.with_name("input-0002.xdf"))


def test_flags_beat_a_runs_settings_even_at_their_default(run):
    path, live, heard = run
    with open_recording(path, load_settings(sensitivity=0.5, unit="mV")) as recording:
        assert recording.info.settings == replace(live.settings, sensitivity=0.5, unit="mV")
        np.testing.assert_allclose(Heard(recording).data, heard.data / 1000, rtol=1e-6)


def test_a_newer_journal_is_refused():
    with pytest.raises(RtbeamError, match="Upgrade"):
        journal.parse(json.dumps(json.loads(journal.entry(Gap(1, "x"))) | {"version": 2}))
