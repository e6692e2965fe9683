"""AMR-NB at 7.4 kbit/s: back to audio."""

from thinwire.stages.codec.telephony.amr_file import rows_to_frames
from thinwire.stages.codec.telephony.amr_library import Decoder
from thinwire.stages.codec.telephony.phone_frames import AMR, RATE_HZ
from thinwire.stages.errors import FormatError
from thinwire.stages.messages import Block, Format
from thinwire.stages.stage import Stage


class AmrDecoder(Stage, name="amr_decoder"):
    """Decode AMR 7.4 frames with libopencore-amrnb, which extrapolates over erased ones."""

    reads = ("codes",)

    def connect(self, source: Format) -> Format:
        if source.detail != AMR:
            raise FormatError("takes the frames of an amr_encoder")
        return Format("audio", RATE_HZ)

    def start(self) -> None:
        self._decoder = Decoder()

    def process(self, block: Block) -> Block:
        return Block(self._decoder.decode(rows_to_frames(block)))
