"""The JSON in which The Things Stack v3 and ChirpStack v4 pass on uplinks and take downlinks."""

import json
from base64 import b64decode, b64encode
from dataclasses import dataclass, field

TOPIC_PREFIXES = ("v3/", "application/")


@dataclass(frozen=True)
class Device:
    """The sender of an uplink."""

    name: str
    topic: str
    port: int = field(compare=False)
    chirpstack: bool

    def downlink(self, data: bytes) -> tuple[str, str]:
        """The topic and body that queue a datagram for this device."""
        text = b64encode(data).decode()
        if self.chirpstack:
            body = {"devEui": self.name, "confirmed": False, "fPort": self.port, "data": text}
            return self.topic.removesuffix("/event/up") + "/command/down", json.dumps(body)
        item = {"f_port": self.port, "frm_payload": text, "priority": "NORMAL"}
        return self.topic.removesuffix("/up") + "/down/push", json.dumps({"downlinks": [item]})


def is_json_object(payload: bytes) -> bool:
    """Whether this is some event of a network server. A bare datagram may begin with { too."""
    try:
        return payload.lstrip()[:1] == b"{" and isinstance(json.loads(payload), dict)
    except ValueError:
        return False
    except RecursionError:
        return True


def read_uplink(topic: str, payload: bytes) -> tuple[Device, bytes] | None:
    """An uplink's device and bytes. Other events, and uplinks with no bytes, give None."""
    try:
        match json.loads(payload):
            case {
                "end_device_ids": {"device_id": str(name)},
                "uplink_message": {"f_port": int(port), "frm_payload": str(text)},
            }:
                return Device(name, topic, port, False), b64decode(text, validate=True)
            case {"deviceInfo": {"devEui": str(name)}, "fPort": int(port), "data": str(text)}:
                return Device(name, topic, port, True), b64decode(text, validate=True)
    except (ValueError, RecursionError):
        pass
    return None
