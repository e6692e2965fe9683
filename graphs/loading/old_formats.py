"""What Thinwire 0.1.0 wrote, turned into today's forms."""

from thinwire.graphs.loading.codec_registry import UNNAMED_CODECS
from thinwire.stages.channel.tw_file import TwFile
from thinwire.stages.codec.identity import Codec
from thinwire.stages.codec.vq.codebook import Codebook
from thinwire.stages.messages import Format

# The graph that wrote a `.tw` file with each old tag and size of frame.
_OLD_TW_WRITERS = {
    (bytes.fromhex("6dbc13b3"), 8): "thesis",
    (bytes(4), 148): "amr-bitstream",
    (bytes(4), 260): "gsm-bitstream",
}


def old_tag(codes: Format) -> bytes:
    """The tag that 0.1.0 gave a file of these codes. It covers only the codebook."""
    return codes.detail.fingerprint[:4] if isinstance(codes.detail, Codebook) else bytes(4)


def tag_to_look_up(file: TwFile) -> bytes:
    """The file's tag, or today's tag if a shipped graph of 0.1.0 wrote the file."""
    writer = _OLD_TW_WRITERS.get((file.tag, file.frame_bits))
    return next((codec.tag for codec in UNNAMED_CODECS if codec.reader == writer), file.tag)


def tag_to_compare(file: TwFile, codec: Codec, codes: Format) -> bytes:
    """The file's tag, or today's tag if 0.1.0 wrote the file with this custom codec's codebook."""
    return codec.tag if codec.number is None and file.tag == old_tag(codes) else file.tag
