"""Building the C handset, and running it on this machine or on an emulated Cortex-M4F."""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thinwire import ThinwireError
from thinwire.stages.messages import Array

HANDSET = Path(__file__).parents[2] / "handset"
_QEMU = "qemu-system-arm -M mps2-an386 -display none -monitor none"


@dataclass(frozen=True)
class Emulation:
    """What the handset sent on the Cortex-M4F, and what that took."""

    messages: list[bytes]
    instructions: int
    longest_push_instructions: int
    state_bytes: int
    stack_bytes: int
    flash_bytes: int
    global_bytes: int


def as_raw(samples: Array) -> bytes:
    """Samples with a full scale of 1, as the C handset reads them."""
    return bytes(np.round(samples * 32768).clip(-32768, 32767).astype("<i2").tobytes())


def messages_in(output: bytes) -> list[bytes]:
    return [bytes.fromhex(line) for line in output.decode().splitlines() if line[0] != "#"]


def output_of(*command: str | Path, data: bytes = b"", folder: Path | None = None) -> bytes:
    """What a program prints, or `ThinwireError` if it is missing or fails."""
    if shutil.which(command[0]) is None:
        raise ThinwireError(f"needs the program {command[0]}")
    done = subprocess.run(command, input=data, capture_output=True, cwd=folder)
    if done.returncode:
        raise ThinwireError(f"{command[0]} failed: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout


def build(folder: Path, target: str = "thinwire-encode", **variables: str) -> Path:
    """Make a program, or the folder `cortex-m4`, in `folder`. Warnings are errors."""
    variables["CPPFLAGS"] = f"-Werror {variables.get('CPPFLAGS', '')}"
    settings = [f"{name}={value}" for name, value in variables.items()]
    goal = target if target == "cortex-m4" else folder / target
    output_of("make", "-C", HANDSET, f"BUILD={folder}", *settings, goal)
    return folder / target


def emulate(
    built: Path,
    raw: bytes,
    codec: str = "voice-1",
    bit_rate: int = 400,
    mtu: int = 51,
    fill: bool = False,
) -> Emulation:
    """Run a `cortex-m4` build on raw audio."""
    (built / "audio.raw").write_bytes(raw)
    arguments = f"{codec}-fill" if fill else codec, bit_rate, mtu, "audio.raw"
    command = qemu_command(built / "measure.elf", "none", *arguments)
    output = output_of(*command, "-icount", "shift=0", folder=built)
    return Emulation(messages_in(output), **sizes_of(built / f"{codec}.elf"), **notes_in(output))


def qemu_command(program: Path, uart: str, *arguments: object) -> list[str]:
    """What runs a program on the Cortex-M4F. `uart` is a value of QEMU's `-serial`."""
    words = "".join(f",arg={each}" for each in (program.stem, *arguments))
    semihosting = "-semihosting-config", f"enable=on,target=native{words}"
    return [*_QEMU.split(), "-serial", uart, "-kernel", str(program), *semihosting]


def notes_in(output: bytes) -> dict[str, int]:
    """The figures that a program on the Cortex-M4F has printed."""
    notes = (line.split() for line in output.decode().splitlines() if line[0] == "#")
    return {name: int(value) for _, name, value in notes}


def sizes_of(program: Path) -> dict[str, int]:
    """Its `flash_bytes` and `global_bytes`."""
    sizes = output_of("arm-none-eabi-size", program).splitlines()[1].split()
    text, data, zeroed = map(int, sizes[:3])
    return {"flash_bytes": text + data, "global_bytes": data + zeroed}
