"""AMR-NB at 7.4 kbit/s: the handset's side."""

from thinwire.stages.codec.telephony.amr_file import frames_to_rows
from thinwire.stages.codec.telephony.amr_library import Encoder
from thinwire.stages.codec.telephony.phone_frames import AMR, PhoneFramer
from thinwire.stages.messages import Array, Format
from thinwire.stages.parameters import param


class AmrEncoder(PhoneFramer, name="amr_encoder"):
    """Code audio as AMR-NB at 7.4 kbit/s, which is IS-641, with libopencore-amrnb.

    An .amr file enters the graph after this stage, and then the library is not needed.
    """

    dtx: bool = param(False, "Send no speech frames in pauses, as phones do to save power.")

    def connect(self, source: Format) -> Format:
        return AMR.frames

    def start(self) -> None:
        super().start()
        self._encoder = Encoder(self.dtx)

    def code(self, pcm: Array) -> Array:
        return frames_to_rows(self._encoder.encode(pcm))
