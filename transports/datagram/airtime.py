"""How long a LoRa radio takes to send a datagram."""

from math import ceil

_BANDWIDTH_HZ = 125_000
_PREAMBLE_SYMBOLS = 8 + 4.25


def lora_airtime_s(payload_bytes: int, spreading_factor: int) -> float:
    """Semtech's formula, at 125 kHz with coding rate 4/5, an explicit header and a CRC."""
    # From spreading factor 11 up, radios carry two bits fewer in a symbol to withstand drift.
    symbol_bits = spreading_factor - (2 if spreading_factor >= 11 else 0)
    blocks = ceil((8 * payload_bytes - 4 * spreading_factor + 44) / (4 * symbol_bits))
    return (_PREAMBLE_SYMBOLS + 8 + 5 * max(blocks, 0)) * (1 << spreading_factor) / _BANDWIDTH_HZ
