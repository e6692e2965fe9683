"""The default loudspeaker, through sounddevice."""

from collections.abc import Iterable

from thinwire.stages.errors import OutputError
from thinwire.stages.messages import Array

_BLOCK_S = 0.1


def play(pieces: Iterable[Array], rate_hz: int) -> None:
    """Play each piece of mono audio as it comes, and return when the last has been heard."""
    try:
        import sounddevice
    except ImportError:
        raise OutputError("playing needs sounddevice; install Thinwire's 'mic' extra") from None
    except OSError:
        raise OutputError(
            "playing needs the PortAudio library; on Debian: apt install libportaudio2"
        ) from None
    size = round(_BLOCK_S * rate_hz)
    try:
        with sounddevice.OutputStream(samplerate=rate_hz, channels=1, dtype="float32") as stream:
            for samples in pieces:
                # A write cannot be interrupted, so short ones let Ctrl-C work at once.
                for first in range(0, len(samples), size):
                    stream.write(samples[first : first + size])
    except sounddevice.PortAudioError as error:
        raise OutputError(f"no loudspeaker can be used ({error}); write a file with -o") from error
