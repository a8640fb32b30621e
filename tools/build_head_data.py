"""Rebuild the data that rtbeam ships in rtbeam/head/data, from what MNE ships. It takes a few minutes.

Usage: python -m tools.build_head_data
"""

import mne

from rtbeam.head.solve import DEFAULT_CONDUCTIVITIES, solve
from rtbeam.head.stored import TEMPLATE_FILE, StoredHead, write_head
from rtbeam.head.template import template_layers


def main() -> None:
    montage = mne.channels.make_standard_montage("colin27_1005")
    montage.apply_trans(mne.channels.compute_native_head_t(montage))
    rows = [
        [name, *(f"{1000 * value:.4f}" for value in xyz)] for name, xyz in montage.get_positions()["ch_pos"].items()
    ]
    TEMPLATE_FILE.with_name("sites.tsv").write_text("".join("\t".join(row) + "\n" for row in [["name", *"xyz"], *rows]))
    conductor = solve(template_layers(), DEFAULT_CONDUCTIVITIES, print)
    write_head(TEMPLATE_FILE, StoredHead(kind="template", conductivities=DEFAULT_CONDUCTIVITIES, conductor=conductor))


if __name__ == "__main__":
    main()
