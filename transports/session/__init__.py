"""The session protocol, for reliable carriers. Nothing here does I/O; see docs/protocol.md."""
