"""Write the C handset's weights and tables from the voice-1 codec and the Python stages.

python handset/tools/generate.py [FOLDER]
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from thinwire import ThinwireError
from thinwire.graphs.loading.codec_files import shipped_codecs
from thinwire.stages.audio.biquads import high_pass
from thinwire.stages.codec.neural.analysis import BANDS, FFT_SIZE
from thinwire.stages.codec.neural.mel import RATE_HZ, WINDOW, mel_filters
from thinwire.stages.messages import Array

_SOURCES = Path(__file__).parent.parent / "src" / "thinwire"
_NOTICE = "/* Written by tools/generate.py. Do not edit it: run `make handset-weights`. */"
_ENDPOINTER_CUTOFF_HZ = 180.0


def weights_source(arrays: Mapping[str, Array]) -> str:
    """The text of weights.c."""

    def dense(name: str) -> str:
        parts = (arrays[f"{name}_{part}"].ravel() for part in ("scales", "bias", "weights"))
        return _braced(*map(_initializer, parts))

    def block(name: str) -> str:
        scales, taps = arrays[f"{name}_taps_scales"], arrays[f"{name}_taps_weights"].T
        layers = dense(f"{name}_up"), dense(f"{name}_down")
        return _braced(_initializer(scales), _initializer(taps), *layers)

    depth = sum(name.endswith("_taps_weights") for name in arrays)
    blocks = _braced(*(block(f"block{n}") for n in range(depth)))
    # C fills a short initialiser with zeros, so a smaller codec would otherwise compile.
    size = sum(array.nbytes for array in arrays.values())
    return (
        f'{_NOTICE}\n#include "weights.h"\n\n'
        f"typedef char state_h_has_this_shape[sizeof thinwire_voice_1 == {size} ? 1 : -1];\n\n"
        "const struct thinwire_weights thinwire_voice_1 = "
        f"{_braced(dense('first'), blocks, dense('last'))};\n"
    )


def tables_source() -> str:
    """The text of tables.c. tables.h says what each table is."""
    points = FFT_SIZE // 2
    turns = np.concatenate([np.arange(step) / (4 * step) for step in (64, 16, 4)])
    filters = mel_filters(BANDS, FFT_SIZE).T.round(12)
    tables = {
        "window": WINDOW / 65536,
        "twiddles": np.vstack([_twiddles(n * turns) for n in (1, 2, 3)]),
        "bin_offset": np.arange(points, dtype=np.uint8).reshape(4, 4, 4, 4).T.ravel(),
        "real_twiddles": _twiddles(np.arange(points // 2 + 1) / FFT_SIZE),
        "mel_spans": np.array([(row.argmax(), row.sum()) for row in filters > 0], np.uint8),
        "mel_weights": filters[filters > 0],
        "high_pass_section": high_pass(_ENDPOINTER_CUTOFF_HZ, RATE_HZ)[[0, 3, 4]],
        "level_edges": np.arctanh(np.arange(-3, 4) / 4),
    }
    definitions = [
        f"const {'uint8_t' if table.dtype == np.uint8 else 'float'} thinwire_{name}"
        f"{''.join(f'[{size}]' for size in table.shape)} = {_initializer(table)};\n"
        for name, table in tables.items()
    ]
    return "\n".join([f'{_NOTICE}\n#include "tables.h"\n', *definitions])


def _twiddles(turns: Array) -> Array:
    factors = np.exp(-2j * np.pi * turns)
    # Rounding makes the zeros exact, and the same with every maths library.
    return np.asarray(np.array([factors.real, factors.imag]).round(12) + 0.0)


def _initializer(array: Array) -> str:
    if array.ndim > 1:
        return _braced(*map(_initializer, array))
    if array.dtype.kind == "f":
        texts = [f"{np.format_float_scientific(x, trim='0')}f" for x in array.astype(np.float32)]
    else:
        texts = list(map(str, array.tolist()))
    width = 6 if array.dtype.kind == "f" else 20
    return _braced(*(",".join(texts[n : n + width]) for n in range(0, len(texts), width)))


def _braced(*items: str) -> str:
    return "{" + ",\n".join(items) + "}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=_SOURCES, help="where to write")
    folder = parser.parse_args().folder
    try:
        arrays = shipped_codecs()["voice-1"].weights.checkpoints["voice_encoder"].arrays
        for name, text in ("weights.c", weights_source(arrays)), ("tables.c", tables_source()):
            (folder / name).write_text(text, newline="\n")
    except (ThinwireError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
