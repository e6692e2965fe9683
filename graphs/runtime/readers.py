"""Finding the graph that reads the codec which a file or a message names."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache

from thinwire.graphs.loading.codec_files import CodecFile, shipped_codecs
from thinwire.graphs.loading.load import load_plan
from thinwire.graphs.loading.parse import read_spec
from thinwire.graphs.loading.problems import Problems
from thinwire.graphs.loading.shipped import shipped_graphs, shipped_models
from thinwire.graphs.runtime.codecs import at_bit_rate, codec_of, shipped_codec, tag_of
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.channel.datagrams.format import codec_byte, names_custom_codec, shipped_number
from thinwire.stages.channel.tw_file import TwFile
from thinwire.stages.codec.identity import Codec
from thinwire.stages.errors import GraphError, InputError, ThinwireError

_OWN_CODEC_ADVICE = "the --graph, --model and --set that encoded it"


class Readers:
    """The graph that the user chose; or, if none was chosen, a shipped one for each codec."""

    def __init__(self, source: Plan | Callable[[str | None], Plan]) -> None:
        """`source` is the chosen plan, or what loads a shipped graph (None for the default)."""
        self._chosen = isinstance(source, Plan)
        self._load = (lambda _: source) if isinstance(source, Plan) else cache(source)
        self._codecs: dict[int, Codec | None] = {}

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
            raise InputError(f"{name}: {_mismatch(theirs, named, plan)}")
        return at_bit_rate(plan, file.frame_bits * codec.frame_rate_hz)

    def codec_for(self, byte: int) -> Codec | None:
        """The codec that a message's first byte names, if there is a graph to read it."""
        if byte not in self._codecs:
            codec = None if self._chosen else shipped_codec_for(byte)
            if self._chosen:
                codec = codec_of(self._load(None))
            elif names_custom_codec(byte):
                with suppress(GraphError):  # Garbage must not raise an error about the settings.
                    codec = codec_of(self._find(None, lambda other: codec_byte(other) == byte))
            self._codecs[byte] = codec if codec and codec_byte(codec) == byte else None
        return self._codecs[byte]

    def for_codec(self, codec: Codec, bit_rate: float) -> Plan:
        """The plan for a codec that `codec_for` gave."""
        named = _named(codec.number)
        plan = self._find(named, lambda other: other == codec)
        if codec_of(plan) != codec:
            raise InputError(_mismatch(codec.name, named, plan))
        return at_bit_rate(plan, bit_rate)

    def refusal(self, message: bytes) -> str:
        """Why a message that begins like this one was dropped."""
        if message and self.codec_for(message[0]) is None:
            if named := _named(number := shipped_number(message[0])):
                return _mismatch(named.name, named, self._load(None))
            if number:
                return f"its messages name codec number {number}, which needs a newer Thinwire"
            if names_custom_codec(message[0]):
                return f"its messages name a custom codec; give {_OWN_CODEC_ADVICE}"
        return "it holds no Thinwire message"

    def _find(self, named: CodecFile | None, fits: Callable[[Codec], bool]) -> Plan:
        """A plan whose codec fits; failing that, the plan to complain about."""
        if named or self._chosen:
            return self._load(named.reader if named else None)
        with suppress(GraphError):  # The settings may be meant for another graph.
            if fits(codec_of(self._load(None))):
                return self._load(None)
        return self._load(next((graph for graph, codec in _unnamed_codecs() if fits(codec)), None))


def shipped_codec_for(byte: int) -> Codec | None:
    """The shipped codec that a message's first byte names."""
    named = _named(shipped_number(byte))
    return shipped_codec(named) if named else None


def _named(number: int | None) -> CodecFile | None:
    return next((file for file in shipped_codecs().values() if file.number == number), None)


def _mismatch(theirs: str, named: CodecFile | None, plan: Plan) -> str:
    """What to tell someone whose input has another codec than their graph."""
    advice = f"--graph {named.reader}" if named else _OWN_CODEC_ADVICE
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
