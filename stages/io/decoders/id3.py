"""The ID3 tag that may stand in front of an MP3, AAC or FLAC recording."""


def id3_bytes(head: bytes) -> int:
    """The length of the tag that these bytes begin, which it gives in digits of seven bits."""
    if not head.startswith(b"ID3"):
        return 0
    return 10 + sum(digit << 7 * position for position, digit in enumerate(head[9:5:-1]))
