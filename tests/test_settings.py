import json
from dataclasses import asdict, fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam import RtbeamError, Settings
from rtbeam.settings import load_settings

NAMES = [field.name for field in fields(Settings)]
VALUES = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=6)


def test_values_are_brought_to_one_form():
    loose = Settings(
        unit="µV", exclude="Fp1, T3;", targets_mm=np.array([[1, 2, 3]]), canceller="LCMV", montage=["a", "b"]
    )
    assert loose == Settings(unit="uV", exclude=("Fp1", "T3"), targets_mm=((1, 2, 3),), canceller="lcmv", montage="a,b")
    assert Settings(**json.loads(json.dumps(asdict(loose)))) == loose


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sensitivity": 1.5}, "from 0 to 1, not 1.5"),
        ({"sensitivity": float("nan")}, "from 0 to 1"),
        ({"sensitivity": True}, "from 0 to 1"),
        ({"sensitivity": None}, "from 0 to 1"),
        ({"canceller": "lcvm"}, "Did you mean 'lcmv'"),
        ({"unit": "ohm"}, "V, mV, uV or nV"),
        ({"mains_hz": 55}, "50 or 60"),
        ({"gamma": "no"}, "true or false"),
        ({"targets_mm": (1, 2, 3)}, r"\[x, y, z\]"),
        ({"targets_mm": [(1, 2, float("inf"))]}, r"\[x, y, z\]"),
        ({"targets_mm": [(1, 2, 3)] * 2001}, "limit is 2000"),
        ({"unit_noise_gain": True}, "lcmv"),
    ],
)
def test_bad_value_is_refused(given, message):
    with pytest.raises(RtbeamError, match=message):
        Settings(**given)


@pytest.mark.parametrize("name", NAMES)
@given(value=VALUES)
def test_any_value_is_either_usable_or_refused(name, value):
    try:
        settings = Settings(**{name: value})
    except RtbeamError as error:
        named = str(error)
    else:
        assert {settings} == {Settings(**asdict(settings))}
        named = name
    assert name in named


def test_flag_beats_file_and_paths_are_beside_the_file(tmp_path):
    (tmp_path / "cap.txt").touch()
    (path := tmp_path / "bed.toml").write_text(
        'version = 1\nsensitivity = 0.9\ngamma = true\nmontage = "cap.txt"\nexclude = ["T3"]'
    )
    settings = load_settings(path, sensitivity=0.0, gamma=False, exclude=(), unit=None)
    assert settings == Settings(sensitivity=0, montage=str(tmp_path / "cap.txt"), exclude=("T3",))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sensitivty = 1", "Did you mean 'sensitivity'"),
        ("target = [[1, 2, 3]]", "Did you mean 'targets_mm'"),
        ("version = 2\nnew = 1", "version 2.*Upgrade"),
        ('version = "one"', "whole number"),
        ("loading = 7", "loading must be"),
        ("gamma = true\nGamma = false", "twice"),
    ],
)
def test_bad_file_is_refused_by_name(tmp_path, text, message):
    (path := tmp_path / "bed.toml").write_text(text)
    with pytest.raises(RtbeamError, match=f"bed.toml.*{message}"):
        load_settings(path)


def test_a_file_is_named_so_that_it_holds_from_any_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cap.txt").touch()
    assert load_settings(montage="cap.txt", head="sphere") == Settings(montage=tmp_path / "cap.txt", head="sphere")
