"""The codecs that come with Thinwire, and the graph that reads each.

An input names its codec in one of three ways: a graph file by its name, a datagram by
its first byte, and a `.tw` file by a tag of four bytes. Each is looked up here, and no graph is
loaded to do it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from thinwire.graphs.loading.codec_files import CodecFile, shipped_codecs
from thinwire.graphs.loading.fingerprint import fingerprint
from thinwire.graphs.loading.parse import read_stages
from thinwire.graphs.loading.problems import Problems
from thinwire.graphs.loading.spec import SOURCE
from thinwire.graphs.loading.wiring import wire
from thinwire.transports.datagram.format import shipped_number


@dataclass(frozen=True)
class UnnamedCodec:
    """A codec that a shipped graph spells out as stages. Inputs mark it as they do a user's own."""

    reader: str
    tag: bytes
    byte: int


# The tags and bytes follow from the graphs and their models, and a test keeps them true.
UNNAMED_CODECS = (
    UnnamedCodec("amr-bitstream", bytes.fromhex("6167c82f"), 0xCD),
    UnnamedCodec("gsm-bitstream", bytes.fromhex("82c483ae"), 0xC4),
    UnnamedCodec("thesis", bytes.fromhex("c8c4ca69"), 0xA1),
)


def by_name(name: str) -> CodecFile:
    """The codec with this name, which a checked graph gave."""
    return shipped_codecs()[name]


def by_byte(byte: int) -> CodecFile | UnnamedCodec | None:
    """The codec whose datagrams begin with this byte."""
    if number := shipped_number(byte):
        return next((file for file in shipped_codecs().values() if file.number == number), None)
    return next((codec for codec in UNNAMED_CODECS if codec.byte == byte), None)


def by_tag(tag: bytes) -> CodecFile | UnnamedCodec | None:
    """The codec whose `.tw` files carry this tag."""
    named = next((file for file in shipped_codecs().values() if tag_of(file) == tag), None)
    return named or next((codec for codec in UNNAMED_CODECS if codec.tag == tag), None)


def by_fingerprint(wanted: bytes, likely: Iterable[str] = ()) -> CodecFile | None:
    """The codec with this fingerprint. Trying `likely` names first saves reading other weights."""
    files = map(by_name, (*likely, *shipped_codecs()))
    return next((file for file in files if fingerprint_of(file) == wanted), None)


def tag_of(file: CodecFile) -> bytes:
    """The four bytes that mark a shipped codec's `.tw` files."""
    return file.tag or fingerprint_of(file)[:4]


@cache
def fingerprint_of(file: CodecFile) -> bytes:
    """A shipped codec's fingerprint."""
    problems = Problems()
    nodes = wire(read_stages(file.stages, file.name, file.path, problems), problems)
    problems.raise_any()
    return fingerprint(list(nodes)[-1], nodes, file.weights, {SOURCE: file.audio_rate_hz})
