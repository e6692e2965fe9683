"""GSM 06.10: the handset's side."""

import io

from thinwire.stages.codec.telephony.gsm_file import octets_to_rows, open_gsm
from thinwire.stages.codec.telephony.phone_frames import GSM, PhoneFramer
from thinwire.stages.messages import Array, Format


class GsmEncoder(PhoneFramer, name="gsm_encoder"):
    """Code audio as GSM 06.10 full rate, at 13 kbit/s. A .gsm file enters the graph after it."""

    def connect(self, source: Format) -> Format:
        return GSM.frames

    def start(self) -> None:
        super().start()
        self._written = io.BytesIO()
        self._file = open_gsm(self._written, "w")

    def code(self, pcm: Array) -> Array:
        self._written.seek(0)
        self._written.truncate()
        self._file.write(pcm.ravel())
        return octets_to_rows(self._written.getvalue())
