"""Finding the graph that reads the codec which a file or a message names."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache

from thinwire.graphs.loading.codec_files import CodecFile, shipped_codecs
from thinwire.graphs.loading.load import load_plan
from thinwire.graphs.loading.parse import read_spec
from thinwire.graphs.loading.problems import Problems
from thinwire.graphs.loading.shipped import shipped_graphs, shipped_models
from thinwire.graphs.runtime.codecs import at_bit_rate, codec_of, tag_of
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.channel.tw_file import TwFile
from thinwire.stages.codec.identity import Codec
from thinwire.stages.errors import GraphError, InputError, ThinwireError


class Readers:
    """The graph that the user chose; or, if none was chosen, a shipped one for each codec."""

    def __init__(self, source: Plan | Callable[[str | None], Plan]) -> None:
        """`source` is the chosen plan, or what loads a shipped graph (None for the default)."""
        self._chosen = isinstance(source, Plan)
        self._load = (lambda _: source) if isinstance(source, Plan) else cache(source)

    def for_audio(self) -> Plan:
        """The plan for a recording, which names no codec."""
        return self._load(None)

    def for_tw(self, file: TwFile, name: str) -> Plan:
        """The plan for a `.tw` file, at the file's bit rate."""

        def fits(codec: Codec) -> bool:
            return file.tag in codec.tags and file.frame_bits in codec.frame_sizes

        named = next((c for c in shipped_codecs().values() if tag_of(c) == file.tag), None)
        try:
            plan = self._find(named, fits)
            codec = codec_of(plan)
        except GraphError as error:
            if not self._chosen:
                raise
            raise InputError(f"{name}: {error}") from error
        if not fits(codec):
            theirs = named.name if named else f"custom-{file.tag.hex()}"
            raise InputError(f"{name}: {mismatch(theirs, named, plan)}")
        return at_bit_rate(plan, file.frame_bits * codec.frame_rate_hz)

    def _find(self, named: CodecFile | None, fits: Callable[[Codec], bool]) -> Plan:
        """A plan whose codec fits; failing that, the plan to complain about."""
        if named or self._chosen:
            return self._load(named.reader if named else None)
        with suppress(GraphError):  # The settings may be meant for another graph.
            if fits(codec_of(self._load(None))):
                return self._load(None)
        return self._load(next((graph for graph, codec in _unnamed_codecs() if fits(codec)), None))


def mismatch(theirs: str, named: CodecFile | None, plan: Plan) -> str:
    """What to tell someone whose input has another codec than their graph."""
    advice = (
        f"--graph {named.reader}" if named else "the --graph, --model and --set that encoded it"
    )
    ours = f"{plan.spec.name} reads {codec_of(plan).name}"
    return f"encoded with the codec {theirs}, but {ours}; give {advice}"


def _unnamed_codecs() -> Iterator[tuple[str, Codec]]:
    """The shipped graphs that come with a model and have a codec of their own."""
    for graph in sorted(shipped_models().keys() & shipped_graphs().keys(), reverse=True):
        if codec := _unnamed_codec(graph):
            yield graph, codec


@cache
def _unnamed_codec(graph: str) -> Codec | None:
    if any(stage.codec for stage in read_spec(graph, Problems()).stages):
        return None
    try:
        return codec_of(load_plan(graph))
    except ThinwireError:  # It makes no codes, or needs a library that is not installed.
        return None
