"""What Thinwire 0.1.0 wrote, turned into today's forms as it is read.

Its files and handsets must keep working, and they differ from today's in three ways:

- A model did not hold the text of the graphs that it was trained with. `recipes/released` has them.
- A `.tw` file was tagged with a hash of its codebook, where today's has a hash of the whole codec.
  `digits-1` still has its old tag, so this concerns only the codecs that have no name.
- A hello did not name its codec. It described only the codebook.

Nothing outside this module needs to know the old forms. tests/release checks them on real files.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from thinwire.stages.channel.tw_file import TwFile
    from thinwire.stages.codec.identity import Codec
    from thinwire.stages.messages import Format
    from thinwire.transports.session.wire import Hello

_RECIPES_FOLDER = Path(__file__).parent.parent / "recipes" / "released"
_DIGITS_CODEBOOK = "3a110e04"

# Today's tag for each old tag and size of frame that a shipped graph wrote.
_NEW_TAGS = {
    ("6dbc13b3", 8): "c8c4ca69",  # thesis
    ("00000000", 148): "6167c82f",  # amr-bitstream
    ("00000000", 260): "82c483ae",  # gsm-bitstream
}


def upgrade_model_index(index: dict[str, Any]) -> dict[str, Any]:
    """The contents of a `model.json`, with the graphs that the model was trained with."""
    return index | {"recipes": released_recipes()} if index.get("recipes") is None else index


@cache
def released_recipes() -> dict[str, str]:
    """The text of each graph that 0.1.0 could train, by name."""
    return {path.stem: path.read_text("utf-8") for path in _RECIPES_FOLDER.glob("*.yaml")}


def tag_to_look_up(file: TwFile) -> bytes:
    """The file's tag, or today's tag if a shipped graph of 0.1.0 wrote the file."""
    return bytes.fromhex(_NEW_TAGS.get((file.tag.hex(), file.frame_bits), file.tag.hex()))


def tag_to_compare(file: TwFile, codec: Codec, codes: Format) -> bytes:
    """The file's tag, or today's tag if 0.1.0 wrote the file with this custom codec's codebook."""
    return codec.tag if codec.number is None and file.tag == old_tag(codes) else file.tag


def old_tag(codes: Format) -> bytes:
    """The tag that 0.1.0 gave a file of these codes."""
    # This import loads numba, which reading a model does not need.
    from thinwire.stages.codec.vq.codebook import Codebook

    return codes.detail.fingerprint[:4] if isinstance(codes.detail, Codebook) else bytes(4)


def upgrade_hello(hello: Hello, our_codec: str, same_codebook: bool) -> Hello:
    """The hello with its codec named, as far as its codebook tells which that is."""
    if hello.codec:
        return hello
    if same_codebook:
        return replace(hello, codec=our_codec)
    is_digits = str(hello.description.get("codebook")).startswith(_DIGITS_CODEBOOK)
    return replace(hello, codec="digits-1") if is_digits else hello
