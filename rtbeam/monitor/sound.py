"""Three short, distinct tones, played by whatever the system has."""

import shutil
import sys
import time
import wave
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import numpy as np
from PySide6.QtCore import QProcess
from PySide6.QtWidgets import QApplication

Tone = Literal["alert", "technical", "physiological"]

_NOTES_HZ: dict[Tone, tuple[float, ...]] = {"alert": (880,), "technical": (523, 392), "physiological": (659, 784, 988)}
_PAUSE_S: dict[Tone, float] = {"alert": 2.0, "technical": 20.0, "physiological": 10.0}
_PLAYERS = ("afplay", "pw-play", "paplay", "aplay")
_RATE_HZ = 22_050


class Sound:
    """Silent until `on`. A tone that is asked for again and again repeats at its own calm pace."""

    def __init__(self) -> None:
        self.on = False
        self._played_at: dict[Tone, float] = {}
        self._folder = TemporaryDirectory(prefix="rtbeam-sound-", ignore_cleanup_errors=True)
        self._player = QProcess()
        self._player.finished.connect(lambda status, _: QApplication.beep() if status else None)

    def play(self, tone: Tone) -> None:
        now = time.monotonic()
        busy = self._player.state() != QProcess.ProcessState.NotRunning
        if not self.on or busy or now - self._played_at.get(tone, -np.inf) < _PAUSE_S[tone]:
            return
        self._played_at[tone] = now
        path = Path(self._folder.name, f"{tone}.wav")
        try:
            _write(path, _NOTES_HZ[tone])
        except OSError:
            QApplication.beep()
            return
        if sys.platform == "win32":
            import winsound

            winsound.PlaySound(str(path), winsound.SND_FILENAME | winsound.SND_ASYNC)
        elif player := next(filter(None, map(shutil.which, _PLAYERS)), None):
            self._player.start(player, [str(path)])
        else:
            QApplication.beep()

    def close(self) -> None:
        self._player.blockSignals(True)
        self._player.close()
        self._folder.cleanup()


def _write(path: Path, notes_hz: tuple[float, ...]) -> None:
    time_s = np.arange(round(0.18 * _RATE_HZ)) / _RATE_HZ
    envelope = np.sin(np.pi * time_s / time_s[-1]) * np.exp(-8 * time_s)
    samples = np.concatenate([envelope * np.sin(2 * np.pi * note_hz * time_s) for note_hz in notes_hz])
    with path.open("wb") as raw, wave.open(raw, "wb") as file:
        file.setparams((1, 2, _RATE_HZ, len(samples), "NONE", ""))
        file.writeframes((samples * 24_000).astype("<i2").tobytes())
