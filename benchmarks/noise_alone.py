"""Count the words that the default graph hears in ten minutes of each noise recording, looped.

python benchmarks/noise_alone.py ../shared/speech/noise/test/*.flac
"""

import sys

import numpy as np
import soundfile

import thinwire

_SECONDS = 600


def main(paths: list[str]) -> None:
    graph = thinwire.load()
    for path in paths:
        samples, rate_hz = soundfile.read(path, dtype="float32")
        stream = graph.stream(rate_hz)
        results = stream.push(np.resize(samples, _SECONDS * rate_hz)) + stream.finish()
        words = sum(len(result.words) for result in results)
        sent_s = sum(result.end - result.start for result in results)
        print(f"{path}: {words} words; the handset sent {sent_s:.0f} of {_SECONDS} s")


if __name__ == "__main__":
    main(sys.argv[1:])
