"""The protocol for carriers that may lose messages. Nothing here does I/O; see docs/protocol.md."""
