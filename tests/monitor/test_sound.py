import os
import sys
import wave

import numpy as np
import pytest

from rtbeam.monitor.sound import Sound


@pytest.mark.skipif(sys.platform == "win32", reason="Windows plays the tones itself")
def test_the_system_player_gets_a_tone_only_once_the_sound_is_on(tmp_path, monkeypatch, until):
    player, heard = tmp_path / "afplay", tmp_path / "heard.wav"
    player.write_text(f'#!/bin/sh\ncp "$1" "{heard}.part" && mv "{heard}.part" "{heard}"\n')
    player.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    sound = Sound()
    sound.play("technical")
    sound.on = True
    sound.play("alert")
    until(heard.exists)
    sound.close()
    with wave.open(str(heard)) as file:
        samples, rate_hz = np.frombuffer(file.readframes(file.getnframes()), "<i2"), file.getframerate()
    assert np.abs(np.fft.rfft(samples)).argmax() * rate_hz / len(samples) == pytest.approx(880, abs=6)
