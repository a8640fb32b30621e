"""The peers that the benchmarks run beside rtbeam. Each returns CPU seconds for each second of signal."""

import time

import mne
import numpy as np

from rtbeam.head.base import Head
from rtbeam.head.layout import Layout

BLOCK_S = 0.016


def blocks(data: np.ndarray, rate_hz: float) -> list[np.ndarray]:
    size = int(BLOCK_S * rate_hz)
    return [data[start : start + size] for start in range(0, len(data) - size + 1, size)]


def mne_loop(layout: Layout, head: Head, points_mm: np.ndarray, data_uv: np.ndarray, rate_hz: float) -> float:
    """`make_lcmv` once a second on a running covariance, and `apply_lcmv_raw` on every block."""
    mne.set_log_level("error")
    info = mne.create_info(list(layout.names), rate_hz, "eeg")
    positions_m = dict(zip(layout.names, layout.positions_mm / 1000, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions_m, coord_frame="head"))
    info = mne.io.RawArray(np.zeros((len(layout.names), 1)), info).set_eeg_reference(projection=True).info
    normals = np.tile([0.0, 0.0, 1.0], (len(points_mm), 1))
    space = mne.setup_volume_source_space(pos={"rr": points_mm / 1000, "nn": normals})
    sphere = mne.make_sphere_model(head.centre_mm / 1000, head_radius=0.13)
    forward = mne.make_forward_solution(info, None, space, sphere, meg=False)
    assert forward["nsource"] == len(points_mm)

    data_v, second = data_uv * 1e-6, round(rate_hz)
    covariance = np.cov(data_v[:second].T)
    began = time.process_time()
    for start in range(0, len(data_v), second):
        piece = data_v[start : start + second]
        covariance = 0.95 * covariance + 0.05 * piece.T @ piece / second
        estimate = mne.Covariance(covariance, info.ch_names, [], info["projs"], 20 * second)
        filters = mne.beamformer.make_lcmv(
            info, forward, estimate, reg=0.05, pick_ori="max-power", weight_norm="unit-noise-gain", rank=None
        )
        for block in blocks(piece, rate_hz):
            mne.beamformer.apply_lcmv_raw(mne.io.RawArray(block.T, info), filters)
    return (time.process_time() - began) / (len(data_v) / rate_hz)


def bare_product(n_outputs: int, data_uv: np.ndarray, rate_hz: float) -> float:
    """One float32 product a block, with fixed weights."""
    weights = np.random.default_rng(0).standard_normal((data_uv.shape[1], n_outputs), np.float32)
    pieces = blocks(data_uv.astype(np.float32), rate_hz)
    began = time.process_time()
    for block in pieces:
        block @ weights
    return (time.process_time() - began) / (len(data_uv) / rate_hz)


def padasip_nlms(n_outputs: int, data_uv: np.ndarray, rate_hz: float) -> float:
    """One NLMS filter an output. It is handed the blocked signals ready made, which rtbeam has to compute."""
    import padasip

    blocked, fixed = np.ascontiguousarray(data_uv[:, 4:]), data_uv[:, 0].copy()
    filters = [padasip.filters.FilterNLMS(blocked.shape[1], mu=0.05, w="zeros") for _ in range(n_outputs)]
    began = time.process_time()
    for one in filters:
        one.run(fixed, blocked)
    return (time.process_time() - began) / (len(data_uv) / rate_hz)
