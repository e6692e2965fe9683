"""Speech in datagrams, for carriers that are thin and may lose them. Only `numbering` does I/O.

A datagram is the few bytes that a radio sends at once. The modules, from the bits upwards:

    format        the fields of one datagram
    writer        an encoder's codes in, datagrams out
    utterance     one utterance's datagrams in, its frames out
    history       the utterances that are remembered, so that none is given twice
    reassembler   many senders' datagrams and the time in, finished utterances out
    envelope      the address, and the checksum or authentication tag, around a datagram
    numbering     where a handset's utterance numbers begin
    replies       what a server answers
    client        a handset's end of the protocol
    server        a server's end of the protocol

docs/formats.md specifies the datagrams, and docs/protocol.md the envelope and the replies.
"""
