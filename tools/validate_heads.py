"""Measure how far each built-in head model misplaces simulated sources in one real person's head.

Usage: python -m tools.validate_heads BEM.fif TRANS.fif

MNE computes the fields of 2 cm patches in that head. Each model then scans them with one dipole on a 5 mm grid.
"""

import argparse

import mne
import numpy as np

from rtbeam.head.geometry import unit
from rtbeam.head.layout import resolve_layout
from rtbeam.head.model import load_head
from rtbeam.head.solve import DEFAULT_CONDUCTIVITIES
from rtbeam.head.sphere import SphereHead

PATCHES, DIPOLES, NOISE = 200, 8, 0.2


def patches(solution, trans, rng):
    """Return the centres (mm, head frame) and dipoles of patches 15 to 40 mm below the upper inner skull."""
    skull_mm = 1000 * mne.transforms.apply_trans(mne.transforms.invert_transform(trans), solution["surfs"][-1]["rr"])
    middle_mm = skull_mm.mean(axis=0)
    above_mm = rng.choice(skull_mm[skull_mm[:, 2] > middle_mm[2] - 30], PATCHES)
    centres_mm = above_mm + unit(middle_mm - above_mm) * rng.uniform(15, 40, (PATCHES, 1))
    points_mm = centres_mm[:, None] + 8 * unit(rng.normal(size=(PATCHES, DIPOLES, 3)))
    moments = unit(rng.normal(size=(PATCHES, 1, 3))) + 0.3 * rng.normal(size=(PATCHES, DIPOLES, 3))
    return centres_mm, points_mm.reshape(-1, 3), moments


def true_fields(names, solution, trans, points_mm, moments):
    info = mne.create_info(names, 100.0, "eeg").set_montage("colin27_1005")
    points = mne.transforms.apply_trans(trans, points_mm / 1000)
    sources = mne.setup_volume_source_space(pos={"rr": points, "nn": unit(points)})
    gain = mne.make_forward_solution(info, trans, sources, solution, meg=False)["sol"]["data"]
    fields = np.einsum("epdj,pdj->pe", gain.reshape(len(names), *moments.shape), moments)
    return unit(fields - fields.mean(axis=1, keepdims=True))


def scan(head, fields):
    points_mm = head.volume_mm(5)
    gain = head.lead_fields(points_mm)
    bases = np.linalg.qr(gain - gain.mean(axis=1, keepdims=True))[0]
    return points_mm[((fields @ bases) ** 2).sum(axis=2).argmax(axis=0)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bem", help="three-layer BEM surfaces")
    parser.add_argument("trans", help="their head-to-MRI transform")
    parser.add_argument("--head", help="also score this head file")
    args = parser.parse_args()
    mne.set_log_level("error")
    solution, trans = mne.make_bem_solution(mne.read_bem_surfaces(args.bem)), mne.read_trans(args.trans)
    rng = np.random.default_rng(0)
    centres_mm, points_mm, moments = patches(solution, trans, rng)
    clinical = [
        name for name in mne.channels.make_standard_montage("spherical_1020").ch_names if name not in ("Fpz", "Oz")
    ]
    print("electrodes\tmodel\tmedian mm\t90th percentile mm")
    for names in (clinical, mne.channels.make_standard_montage("biosemi64").ch_names):
        layout, fields = resolve_layout(names), true_fields(names, solution, trans, points_mm, moments)
        fields += NOISE * unit(rng.normal(size=fields.shape))
        heads = {spec: load_head(spec, layout) for spec in ("template", "sphere", args.head) if spec}
        heads["sphere, skull 0.01 S/m"] = SphereHead(layout.positions_mm, DEFAULT_CONDUCTIVITIES)
        for name, head in heads.items():
            errors_mm = np.linalg.norm(scan(head, fields) - centres_mm, axis=1)
            print(f"{len(names)}\t{name}\t{np.median(errors_mm):.1f}\t{np.quantile(errors_mm, 0.9):.1f}")


if __name__ == "__main__":
    main()
