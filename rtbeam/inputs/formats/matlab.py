"""A matrix of samples in a MATLAB file, with labels and a rate if they lie beside it. The format is read whole."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

from rtbeam.errors import RtbeamError
from rtbeam.inputs.description import Channel, Description, printable
from rtbeam.inputs.formats.reader import Reader
from rtbeam.inputs.signal import Marker
from rtbeam.settings import Settings

_RATE = re.compile(r"(?i)(.*\.)?(fs|srate|sfreq|fsample|sampl(e|ing)_?(rate|freq(uency)?))")
_TIMES = re.compile(r"(?i)(.*\.)?(t|times?)")
_LABELS = re.compile(r"(?i).*(label|chan|name).*")


class MatlabReader(Reader):
    def open(self, path: Path, settings: Settings) -> None:
        try:
            variables = dict(_flattened(loadmat(path, simplify_cells=True)))
        except NotImplementedError:
            raise RtbeamError(f"{path} is in MATLAB's v7.3 format. Save it with -v7, or export it as EDF.") from None
        numeric = {name: value for name, value in variables.items() if value.dtype.kind in "fiu"}
        matrices = {
            name: matrix if len(matrix) > matrix.shape[1] else matrix.T
            for name, value in numeric.items()
            if not _TIMES.fullmatch(name) and (matrix := np.atleast_2d(value)).ndim == 2
            if max(matrix.shape) > 4 * min(matrix.shape) > 0
        }
        if not matrices:
            raise RtbeamError(
                f"{path} holds no matrix of channels and samples. Save the EEG as one, or export it as EDF."
            )
        name = max(matrices, key=lambda name: matrices[name].size)
        self._values = matrices[name]
        self.n_rows, n_channels = self._values.shape
        self.notes.append(f"Reading the variable {name!r}: {n_channels} channel(s) of {self.n_rows} samples.")
        lists = (value.ravel().tolist() for key, value in variables.items() if _LABELS.fullmatch(key))
        fitting = (texts for texts in lists if len(texts) == n_channels and all(isinstance(t, str) for t in texts))
        channels = tuple(Channel(printable(label)) for label in next(fitting, [""] * n_channels))
        self.description = Description(name=path.name, rate_hz=self._rate_hz(numeric), channels=channels, format="mat")

    def _rate_hz(self, numeric: dict[str, NDArray[Any]]) -> float:
        for name, value in numeric.items():
            if _RATE.fullmatch(name) and value.size == 1:
                return float(value.item())
        for name, value in numeric.items():
            if _TIMES.fullmatch(name) and value.shape == (self.n_rows,) and value[-1] > value[0]:
                return round((self.n_rows - 1) / float(value[-1] - value[0]), 6)
        return 0.0

    def markers(self) -> Iterator[Marker]:
        return iter(())

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return self._values[start:stop]


def _flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | float | int):
            yield prefix + name, np.asarray(value)
