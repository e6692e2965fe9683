"""How a hello describes a stream's format, and the check that the stream keeps to it."""

from collections.abc import Sequence
from dataclasses import asdict, fields, is_dataclass

import numpy as np

from thinwire.stages.channel.packets import PacketFormat
from thinwire.stages.errors import LinkError
from thinwire.stages.messages import Block, End, EndOfStream, Format, Message, Packet, Result, Start
from thinwire.transports.session.wire import Clock, Description, WireMessage

_KNOWN_KEYS = ("kind", "codebook", "codes_hz", "bits")


def describe(stream: Format) -> Description:
    """The handshake's description of a format and of all that it decodes to."""
    keys: Description = {"kind": stream.kind}
    while stream.inner is not None:
        if stream.kind == "codes":
            keys |= {"codes_hz": stream.rate_hz, "bits": stream.bits}
        if fingerprint := getattr(stream.detail, "fingerprint", None):
            keys["codebook"] = fingerprint[:8].hex()
        elif is_dataclass(stream.detail) and not isinstance(stream.detail, type):
            keys |= {k: v for k, v in asdict(stream.detail).items() if isinstance(v, int | str)}
        stream = stream.inner
    return keys | {"content": stream.kind, "rate_hz": stream.rate_hz, "width": stream.width}


def check_description(sent: Description, stream: Format) -> None:
    """Raise `LinkError` with what differs, unless the sender's stream is of this format."""
    expected = describe(stream)
    # Any other key comes from a later version, and is skipped.
    names = dict.fromkeys([*_KNOWN_KEYS, *expected])
    differences = [
        f"{name} is {sent.get(name)!r:.60} at the sender "
        f"and {expected.get(name)!r:.60} at the receiver"
        for name in names
        if sent.get(name) != expected.get(name)
    ]
    if differences:
        raise LinkError(
            f"the two ends do not match: {'; '.join(differences[:3])}; "
            "give both the same --graph, --model and --set"
        )


def outline_of(given: Description) -> Format:
    """As much of a format as a link needs, from a description that a server has accepted."""
    # A telephone codec's frames decode to nothing further, so they are described as the content.
    codes_hz = given["codes_hz" if "codes_hz" in given else "rate_hz"]
    if given["kind"] == "packets":
        layout = PacketFormat(**{field.name: given[field.name] for field in fields(PacketFormat)})
        return Format("packets", codes_hz / layout.packet_frames, detail=layout)
    if given["kind"] == "codes":
        if "bits" not in given:
            raise LinkError(
                "to simulate a link on a telephone codec's frames with no packetizer, "
                "the channel needs the handset's --graph"
            )
        return Format("codes", codes_hz, len(given["bits"]), bits=given["bits"])
    return Format(given["kind"], given["rate_hz"], given["width"])


class Validator:
    """Turns what a peer sent into a stream that stages can trust to be of its format."""

    def __init__(self, stream: Format) -> None:
        self._format = stream
        self._time_s = 0.0
        self.in_utterance = False

    def admit(self, arrived: Sequence[WireMessage]) -> list[Message]:
        """The messages for the stages, or `LinkError`."""
        messages: list[Message] = []
        for message in arrived:
            if isinstance(message, Clock):
                self._time_s = message.time_s
            elif isinstance(message, Packet) and self._format.kind == "packets":
                messages.append(Packet(message.data, self._time_s) if self._time_s else message)
                self.in_utterance = True
            elif isinstance(message, Message) and self._is_in_place(message):
                messages.append(message)
                if isinstance(message, Start):
                    self._time_s = message.time_s
                elif isinstance(message, Block):
                    self._time_s += len(message.data) / self._format.rate_hz
            else:
                name = type(message).__name__
                raise LinkError(f"malformed stream: this {name} has no place in {self._format}")
        return messages

    def ending(self) -> list[Message]:
        """What closes the stream in good order, if it has to be cut short here."""
        return [End(self._time_s), EndOfStream()] if self.in_utterance else [EndOfStream()]

    def _is_in_place(self, message: Message) -> bool:
        if isinstance(message, EndOfStream):
            return True
        if self._format.kind == "packets":
            self.in_utterance = False
            return isinstance(message, End)
        if self._format.kind == "results":
            return isinstance(message, Result | Start | End)
        if isinstance(message, Start | End):
            was_open, self.in_utterance = self.in_utterance, isinstance(message, Start)
            return was_open != self.in_utterance
        return isinstance(message, Block) and self.in_utterance and self._fits(message)

    def _fits(self, block: Block) -> bool:
        data, stream = block.data, self._format
        if data.shape[1:] != (() if stream.kind == "audio" else (stream.width,)):
            return False
        if stream.kind == "audio" and data.dtype.kind != "f":  # Its full scale would not be 1.
            return False
        if stream.bits:
            return data.dtype.kind in "iu" and not (data.astype(np.int64) >> stream.bits).any()
        return not (np.isnan(data) if stream.kind == "scores" else ~np.isfinite(data)).any()
