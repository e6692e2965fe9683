"""Who may talk to whom."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Security:
    """The keys of one process. CURVE keys are 40 characters of Z85."""

    secret: bytes | None = field(default=None, repr=False)
    allowed: frozenset[bytes] = frozenset()
    """The public keys that may connect to us."""
    server: bytes | None = None
    """The public key of the one that we connect to."""
    insecure: bool = False
    """Listen beyond this machine even without keys."""
