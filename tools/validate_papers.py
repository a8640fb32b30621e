"""Repeat the experiments of Ward et al. 1999 and van Klink et al. 2018 with simulated events, and print the tables.

Example: python -m tools.validate_papers --figures docs/images --backgrounds recordings/*.edf
"""

import argparse
from pathlib import Path

import matplotlib
from threadpoolctl import threadpool_limits

from tools.papers import van_klink, ward


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=["ward", "van-klink"])
    parser.add_argument("--backgrounds", type=Path, nargs="+", default=[], help="healthy EEG of 25 s or more, for Ward")
    parser.add_argument("--figures", type=Path, help="a folder for the two plots")
    parser.add_argument("--trials", type=int, default=32, help="for each of Ward's conditions")
    parser.add_argument("--patients", type=int, default=9, help="for van Klink, two minutes each")
    args = parser.parse_args()
    matplotlib.use("agg")
    if args.figures:
        args.figures.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):
        if args.only != "van-klink":
            ward.report(args.trials, args.backgrounds, args.figures and args.figures / "ward.png")
        if args.only != "ward":
            van_klink.report(args.patients, 120, args.figures and args.figures / "van-klink.png")


if __name__ == "__main__":
    main()
