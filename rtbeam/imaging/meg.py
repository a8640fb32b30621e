"""The MEG channels of a recording, paired with the rows of a forward solution."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.imaging.algebra import Array
from rtbeam.imaging.sensors import Meg

_FEWEST_CHANNELS = 8
_MOVED_MM = 5.0


def has_meg(forward: Any) -> bool:
    return forward is not None and len(mne.pick_types(forward["info"], meg=True, exclude=())) > 0


def open_meg(path: Path, forward: Any, rate_hz: float) -> Meg:
    """Return the good MEG channels that the recording at `path` shares with `forward`."""
    if not has_meg(forward):
        raise RtbeamError("the head model has no MEG channels. Give --head a forward solution made with meg=True.")
    try:
        raw = mne.io.read_raw(path, verbose="error")
    except Exception:  # MNE raises many kinds, and no format that it cannot read holds MEG
        raise RtbeamError(f"{path} has no MEG channels that MNE reads. Use --sensors eeg.") from None
    rows = forward["sol"]["row_names"]
    names = [raw.ch_names[index] for index in mne.pick_types(raw.info, meg=True, ref_meg=False)]
    if len(names := [name for name in names if name in rows]) < _FEWEST_CHANNELS:
        raise RtbeamError(f"{path} shares {len(names)} MEG channels with the forward solution. Use --sensors eeg.")
    if not np.isclose(raw.info["sfreq"], rate_hz):
        raise RtbeamError(f"{path} has MEG at {raw.info['sfreq']:g} Hz, not {rate_hz:g} Hz. Use --sensors eeg.")
    if (moved_mm := _helmet_shift_mm(raw.info, forward["info"])) > _MOVED_MM:
        raise RtbeamError(
            f"the forward solution does not fit the recording: the head lies {moved_mm:.0f} mm elsewhere in the "
            "helmet. Compute it for this recording, or use --sensors eeg."
        )

    def read(start_s: float, stop_s: float) -> Array:
        start, stop = round(start_s * rate_hz), round(stop_s * rate_hz)
        samples = np.full((stop - start, len(names)), np.nan)
        if start < (last := min(stop, raw.n_times)):
            samples[: last - start] = 1e15 * raw.get_data(names, start, last, verbose="error").T
        return samples

    gain = 1e6 * np.asarray(forward["sol"]["data"][[rows.index(name) for name in names]], dtype=float)
    return Meg(names, read, gain.reshape(len(names), -1, 3).transpose(1, 0, 2), _artefacts(raw.info["projs"], names))


def _helmet_shift_mm(recorded: Any, modelled: Any) -> float:
    if recorded["dev_head_t"] is None:
        return 0.0
    probes = 0.08 * np.vstack([np.eye(3), -np.eye(3)])
    places = [mne.transforms.apply_trans(info["dev_head_t"], probes) for info in (recorded, modelled)]
    return float(1000 * np.linalg.norm(places[0] - places[1], axis=1).max())


def _artefacts(projectors: list[Any], names: list[str]) -> Array:
    vectors = [
        dict(zip(projector["data"]["col_names"], vector, strict=True))
        for projector in projectors
        for vector in projector["data"]["data"]
    ]
    return np.array([[vector.get(name, 0.0) for vector in vectors] for name in names], dtype=float)
