"""Confirmed delivery: each message arrives whole and once. Nothing here does I/O.

A message is an utterance, or a reply from the station. It is cut into numbered parts, and each
part travels in one datagram. The modules, from the bits upwards:

    envelope    the sender's id, the message's number, and the tag around a payload
    payloads    what a datagram can say: a part, parity, a piece, a status or a fetch
    parts       speech or text in, parts out, and the reverse
    repair      parity and pieces, from which a station makes the parts that it lacks
    link        what both ends know of the link, and the duty cycle
    sender      the field end of the protocol
    station     the station's end of the protocol
    memory      stores that keep everything in memory
    simulation  both ends on a simulated channel

docs/confirmed-delivery.md specifies the format, which can never change.
"""
