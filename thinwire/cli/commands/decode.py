"""`thinwire decode`."""

import logging
import sys
from collections.abc import Iterator, Sequence
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thinwire.cli.options import (
    BitRateOption,
    GraphOption,
    ModelOption,
    PluginOption,
    SalvageOption,
    SetOption,
    plan_from_options,
)
from thinwire.stages.errors import OutputError

if TYPE_CHECKING:
    from thinwire.stages.messages import Array

_LONGEST_PAUSE_S = 2.0
_FORMATS = {"": "WAV", ".wav": "WAV", ".flac": "FLAC", ".ogg": "OGG", ".mp3": "MP3"}


def command(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A .tw file or lines of hex; - is standard input.")
    ],
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="OUT.wav", help="The file to write, or - to pipe."),
    ] = None,
    aloud: Annotated[bool, typer.Option("--play", help="Play it on the loudspeaker.")] = False,
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
    salvage: SalvageOption = False,
) -> None:
    """Turn a dictated message back into speech.

    Given a recording, it shows what the codec would make of it. Pauses are cut to two seconds.
    """
    if output is None and not aloud:
        raise typer.BadParameter("give -o OUT.wav or --play")

    from thinwire.graphs.runtime.plan import Plan
    from thinwire.graphs.runtime.playback import spoken, with_pauses
    from thinwire.graphs.runtime.readers import Readers
    from thinwire.graphs.runtime.recognition import inputs_in
    from thinwire.stages.codec.neural.mel import RATE_HZ
    from thinwire.stages.io.loudspeaker import play

    def load(name: str | None) -> Plan:
        return plan_from_options(name, model, settings, plugins, bit_rate)

    def utterances() -> Iterator[tuple[float, "Array"]]:
        chosen = load(graph) if graph or model else None
        readers = Readers(chosen or (lambda name: load(name or "dictation")))
        for plan, opened in inputs_in(readers, file, salvage=salvage):
            yield from spoken(plan, opened)

    pieces = with_pauses(utterances(), _LONGEST_PAUSE_S)
    if output is not None:
        _check_output(output, [file, *filter(None, (graph, model)), *(plugins or ())])
        if not (kept := list(pieces)):
            logging.getLogger(__name__).warning("%s: no speech was found", file)
        _write(output, kept, RATE_HZ)
        pieces = iter(kept)
    if aloud:
        play(pieces, RATE_HZ)


def _check_output(output: str, inputs: Sequence[str | Path]) -> None:
    from thinwire.stages.files import check_writable

    if Path(output).suffix.lower() not in _FORMATS:
        raise OutputError(f"{output}: cannot write: end its name with .wav, .flac, .ogg or .mp3")
    if output != "-":
        check_writable(output, inputs)
    elif sys.stdout.isatty():
        raise OutputError("audio is not text; pipe it somewhere, or name a file with -o")


def _write(output: str, pieces: Sequence["Array"], rate_hz: int) -> None:
    import soundfile

    from thinwire.stages.files import atomic_write

    content, container = BytesIO(), _FORMATS[Path(output).suffix.lower()]
    with soundfile.SoundFile(content, "w", rate_hz, 1, format=container) as sound:
        for samples in pieces:
            sound.write(samples)
    if output == "-":
        sys.stdout.buffer.write(content.getvalue())
    else:
        with atomic_write(output) as written:
            written.write(content.getvalue())
