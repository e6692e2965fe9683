"""Measure Thinwire and its peers on the same audio, and print the tables of the manual.

python -m benchmarks ../shared/speech [PART ...]
"""

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.report import Finding, tables
from thinwire import ThinwireError

_SPEED = (
    "warping handset c_handset files orders whisper server delay start_up long_audio scaling shares"
)
PARTS = {name: f"benchmarks.speed.{name}" for name in _SPEED.split()} | {
    name: f"benchmarks.{name}"
    for name in ("vocoders", "phrases", "dictation", "playback", "delivery", "station_page")
}
"""The module of each part, with a function `measure` that yields findings."""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder that holds digits-test.csv")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"no part '{unknown[0]}'; choose from {', '.join(PARTS)}")
    if not (arguments.corpus / "digits-test.csv").is_file():
        parser.error(f"{arguments.corpus} has no digits-test.csv")

    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads
    findings: list[Finding] = []
    failures = []
    for part in arguments.parts or PARTS:
        print(f"measuring {part}", file=sys.stderr)
        try:
            findings += import_module(PARTS[part]).measure(arguments.corpus)
        except ModuleNotFoundError as error:
            failures.append(f"{part}: needs {error.name}; install Thinwire's 'bench' extra")
        except ThinwireError as error:
            failures.append(f"{part}: {error}")
    print(import_module("benchmarks.speed.machine").description(), *tables(findings), sep="\n\n")
    if failures:
        sys.exit("\n".join(failures))


if __name__ == "__main__":
    main()
