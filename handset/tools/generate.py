"""Write the C handset's weights and tables from the voice codecs and the Python stages.

python handset/tools/generate.py [FOLDER]
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from thinwire import ThinwireError
from thinwire.graphs.loading.codec_files import shipped_codecs
from thinwire.stages.audio.biquads import high_pass
from thinwire.stages.codec.neural.analysis import BANDS, FFT_SIZE
from thinwire.stages.codec.neural.context_model import FRAME_UNITS, LARGEST_VALUE, VALUES
from thinwire.stages.codec.neural.layers import depth_of
from thinwire.stages.codec.neural.mel import RATE_HZ, WINDOW, mel_filters
from thinwire.stages.messages import Array

_SOURCES = Path(__file__).parent.parent / "src" / "thinwire"
_NOTICE = "/* Written by tools/generate.py. Do not edit it: run `make handset-weights`. */"
_ENDPOINTER_CUTOFF_HZ = 180.0
_SHORT_LINE, _LONG_LINE = 20, 600
"""The integers on a line. Long lines compress better, and C99 allows 4,095 characters."""
_CONTEXT_FIELDS = (
    *("history_bias", "rate_bias", "hidden_bias"),
    *("steps", "history", "hidden", "earlier", "output", "logistic", "octave"),
)

_Fields: TypeAlias = "Array | list[_Fields]"
"""The value of a C array, or of a struct."""


def weights_source(arrays: Mapping[str, Array]) -> str:
    """The text of weights.c."""
    definition = _definition("thinwire_weights", "thinwire_voice_1", _network(arrays))
    return f'{_NOTICE}\n#include "weights.h"\n\n{definition}'


def model_source(arrays: Mapping[str, Array]) -> str:
    """The text of voice_2/model.c."""
    context = {name: arrays[f"context_{name}"] for name in _CONTEXT_FIELDS}
    _check_sums_fit(context)
    # C reads these two by columns, so that it can pass over an input that is zero.
    context |= {name: context[name].T for name in ("history", "hidden")}
    definitions = (
        _definition("thinwire_voice_2_weights", "thinwire_voice_2", _network(arrays), _LONG_LINE),
        _definition("thinwire_context_model", "thinwire_context", [*context.values()], _LONG_LINE),
    )
    return "\n".join([f'{_NOTICE}\n#include "model.h"\n', *definitions])


def _network(arrays: Mapping[str, Array]) -> _Fields:
    def dense(name: str) -> _Fields:
        return [arrays[f"{name}_{part}"].ravel() for part in ("scales", "bias", "weights")]

    def block(name: str) -> _Fields:
        scales, taps = arrays[f"{name}_taps_scales"], arrays[f"{name}_taps_weights"].T
        return [scales, taps, dense(f"{name}_up"), dense(f"{name}_down")]

    return [dense("first"), [block(f"block{n}") for n in range(depth_of(arrays))], dense("last")]


def _check_sums_fit(context: Mapping[str, Array]) -> None:
    """Python adds in 64 bits and C in 32, so they agree only if no frame can overflow those."""
    sizes = {name: np.abs(array.astype(np.int64)) for name, array in context.items()}
    first_bias = sizes["history_bias"].max(axis=0) + sizes["rate_bias"].max(axis=0)
    first = first_bias + LARGEST_VALUE * sizes["history"].sum(axis=1)
    second = sizes["hidden_bias"].max(axis=0) + LARGEST_VALUE * sizes["hidden"].sum(axis=1)
    second[:FRAME_UNITS] += LARGEST_VALUE * sizes["earlier"].sum(axis=0)
    second[FRAME_UNITS:] += LARGEST_VALUE * sizes["output"].reshape(2 * VALUES, -1).sum(axis=1)
    if max(first.max(), second.max()) >= 2**31:
        raise ThinwireError("a sum in the context model of voice-2 could overflow 32 bits")


def _definition(struct: str, name: str, fields: _Fields, line: int = _SHORT_LINE) -> str:
    # C fills a short initialiser with zeros, so a smaller codec would otherwise compile.
    return (
        f"typedef char {name}_has_this_shape[sizeof {name} == {_size_bytes(fields)} ? 1 : -1];\n\n"
        f"const struct {struct} {name} = {_initializer(fields, line)};\n"
    )


def _size_bytes(fields: _Fields) -> int:
    return sum(map(_size_bytes, fields)) if isinstance(fields, list) else fields.nbytes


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


def _initializer(array: _Fields, line: int = _SHORT_LINE) -> str:
    if isinstance(array, list) or array.ndim > 1:
        return _braced(*(_initializer(item, line) for item in array))
    if array.dtype.kind == "f":
        texts = [f"{np.format_float_scientific(x, trim='0')}f" for x in array.astype(np.float32)]
    else:
        texts = list(map(str, array.tolist()))
    width = line // 3 if array.dtype.kind == "f" else line
    return _braced(*(",".join(texts[n : n + width]) for n in range(0, len(texts), width)))


def _braced(*items: str) -> str:
    return "{" + ",\n".join(items) + "}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=_SOURCES, help="where to write")
    folder = parser.parse_args().folder
    try:
        codecs = shipped_codecs()
        voice_1 = codecs["voice-1"].weights.checkpoints["voice_encoder"].arrays
        voice_2 = codecs["voice-2"].weights.checkpoints["vbr_encoder"].arrays
        sources = {
            "tables.c": tables_source(),
            "weights.c": weights_source(voice_1),
            "voice_2/model.c": model_source(voice_2),
        }
        (folder / "voice_2").mkdir(exist_ok=True)
        for name, text in sources.items():
            (folder / name).write_text(text, newline="\n")
    except (ThinwireError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
