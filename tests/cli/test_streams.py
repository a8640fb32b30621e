import re
from concurrent.futures import ThreadPoolExecutor

import pylsl
import pytest

from rtbeam.cli import main
from tests.inputs.rig import Amplifier, channels, eeg, stream_info


def test_streams_says_what_it_makes_of_each(capsys):
    volts = Amplifier([*channels(), *channels(["Counter"])], name="listed-volts")
    others = [
        pylsl.StreamOutlet(stream_info(8, name="listed-unlabelled")),
        pylsl.StreamOutlet(stream_info(1, name="listed-notes", kind="Markers", rate_hz=0, form="string")),
    ]
    with ThreadPoolExecutor() as pool, pytest.raises(SystemExit, match="0"):  # noqa: PT012
        pool.submit(volts.push, eeg(500, 11) * 1e-6)
        main(["streams"])
    entries = {entry.split("@")[0]: entry for entry in re.split(r"\n(?! )", capsys.readouterr().out)}
    assert all(
        text in entries["listed-volts"] for text in ("corrected to V", "10 EEG channels", "auxiliary channel): Counter")
    )
    assert all(text in entries[others[0].get_info().name()] for text in ("no data", "--montage"))
    assert "--markers" in entries["listed-notes"]
