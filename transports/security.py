"""Who may talk to whom."""

from dataclasses import dataclass, field

from thinwire.stages.errors import LinkError
from thinwire.transports.replay_guard import ReplayGuard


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
    shared: bytes | None = field(default=None, repr=False)
    """The key that both ends of a datagram link have."""
    encrypt: bool = False
    """Whether the shared key hides datagrams, besides proving who sent them."""
    password: str | None = field(default=None, repr=False)
    """What a broker asks for."""
    replay_guard: ReplayGuard | None = field(default=None, repr=False, compare=False)
    """What a server has accepted under the shared key. Without it, each link has its own."""

    def require_shared_key(self, why: str) -> None:
        """Refuse to listen where others can send, unless there is a key or the user insists."""
        if not (self.shared or self.insecure):
            raise LinkError(f"{why}: give --key (see 'thinwire keygen --shared'), or --insecure")
