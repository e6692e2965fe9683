"""Finding the graph that reads the codec which a file or a datagram names."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

from thinwire.graphs.loading import codec_registry, old_formats
from thinwire.graphs.loading.codec_files import CodecFile
from thinwire.graphs.loading.codec_registry import UnnamedCodec
from thinwire.graphs.runtime.load import shipped_codec_for, with_earlier_codec
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.channel.tw_file import TwFile
from thinwire.stages.codec.identity import Codec
from thinwire.stages.errors import GraphError, InputError
from thinwire.transports.datagram.format import codec_byte, names_custom_codec, shipped_number

_OWN_CODEC_ADVICE = "the --graph, --model and --set that encoded it"


class Readers:
    """The graph that the user chose; or, if none was chosen, a shipped one for each codec."""

    def __init__(self, source: Plan | Callable[[str | None], Plan]) -> None:
        """`source` is the chosen plan, or what loads a shipped graph (None for the default)."""
        self._chosen = isinstance(source, Plan)
        self._load = (lambda _: source) if isinstance(source, Plan) else cache(source)
        self._with_earlier_codec = cache(with_earlier_codec)
        self._codecs: dict[int, Codec | None] = {}

    def for_audio(self) -> Plan:
        """The plan for a recording, which names no codec."""
        return self._load(None)

    def for_tw(self, file: TwFile, name: str) -> Plan:
        """The plan for a `.tw` file, at the file's bit rate."""

        def reads(plan: Plan) -> bool:
            tag = old_formats.tag_to_compare(file, plan.codec, plan.format_of(plan.encoder))
            return tag == plan.codec.tag and file.fits(plan.codec)

        known = codec_registry.by_tag(old_formats.tag_to_look_up(file))
        try:
            plan = self._reader(known, reads)
            if not reads(plan):
                raise InputError(f"{name}: {_mismatch(known, f'custom-{file.tag.hex()}', plan)}")
        except GraphError as error:
            if not self._chosen:
                raise
            raise InputError(f"{name}: {error}") from error
        return plan.at_bit_rate(file.bit_rate(plan.codec))

    def codec_for(self, byte: int) -> Codec | None:
        """The codec that a datagram's first byte names, if there is a graph to read it."""
        if byte not in self._codecs:
            known = codec_registry.by_byte(byte)
            codec = self.for_known(known).codec if self._chosen else shipped_codec_for(byte)
            if not self._chosen and names_custom_codec(byte):
                with suppress(GraphError):  # Garbage must not raise an error about the settings.
                    codec = self._reader(known, lambda plan: codec_byte(plan.codec) == byte).codec
            self._codecs[byte] = codec if codec and codec_byte(codec) == byte else None
        return self._codecs[byte]

    def for_codec(self, codec: Codec, bit_rate: float) -> Plan:
        """The plan for a codec that `codec_for` gave."""
        known = codec_registry.by_byte(codec_byte(codec))
        plan = self._reader(known, lambda plan: plan.codec == codec)
        if plan.codec != codec:
            raise InputError(_mismatch(known, codec.name, plan))
        return plan.at_bit_rate(bit_rate)

    def for_known(self, known: CodecFile | UnnamedCodec | None) -> Plan:
        """The plan that comes nearest to reading a codec. The caller checks that it does."""
        plan = self._load(known.reader if known else None)
        return self._with_earlier_codec(plan, known.name) if isinstance(known, CodecFile) else plan

    def refusal(self, datagram: bytes) -> str:
        """Why a datagram that begins like this one was dropped."""
        if datagram and self.codec_for(byte := datagram[0]) is None:
            if names_custom_codec(byte):
                return f"its datagrams name a custom codec; give {_OWN_CODEC_ADVICE}"
            if isinstance(known := codec_registry.by_byte(byte), CodecFile):
                return _mismatch(known, known.name, self._load(None))
            if number := shipped_number(byte):
                return f"its datagrams name codec number {number}, which needs a newer Thinwire"
        return "it holds no Thinwire datagram"

    def _reader(
        self, known: CodecFile | UnnamedCodec | None, reads: Callable[[Plan], bool]
    ) -> Plan:
        """The plan that should read an input. The caller checks that it does."""
        if not isinstance(known, CodecFile):
            # The user's settings may turn the default graph into the reader of a custom codec.
            with suppress(GraphError):  # They may also be meant for another graph.
                if reads(self._load(None)):
                    return self._load(None)
        return self.for_known(known)


def _mismatch(known: CodecFile | UnnamedCodec | None, custom_name: str, plan: Plan) -> str:
    """What to tell someone whose input has another codec than their graph."""
    theirs, advice = custom_name, _OWN_CODEC_ADVICE
    if isinstance(known, CodecFile):
        theirs, advice = known.name, f"--graph {known.reader}"
    ours = f"{plan.spec.name} reads {plan.codec.name}"
    return f"encoded with the codec {theirs}, but {ours}; give {advice}"
