"""Grade cases with no settings: `python -m benchmarks.cases [GROUP | GROUP/NAME[:SEED] ...] [--record]`."""

import argparse
import sys

from joblib import Parallel, delayed

from benchmarks.cases.record import GROUPS, graded, recorded, regression, save, selected


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.cases", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"groups ({', '.join(GROUPS)}) or their cases; default: all")
    parser.add_argument(
        "--record", action="store_true", help="keep the results that are no worse as the record"
    )
    options = parser.parse_args()
    try:
        keys = selected(options.names or GROUPS)
    except KeyError as error:
        parser.error(f"there is no group or case {error}")
    record, short = recorded(), 0
    for key, grade in zip(keys, Parallel(-1, return_as="generator")(map(delayed(graded), keys)), strict=True):
        worse = regression(key, grade, record)
        short += bool(grade.owed or worse)
        figures = (
            f"{grade.seconds:3.0f} s, error {grade.error:.0e}, said {grade.said:.0e} {list(grade.causes)}"
        )
        print(f"{key:28} {worse or grade.owed or 'ok':15} {figures}, {grade.formula[:70]}", flush=True)
        if options.record and not worse:
            save(key, grade)
    print(f"{len(keys) - short} of {len(keys)} get what they are owed.")
    return int(bool(short))


if __name__ == "__main__":
    sys.exit(main())
