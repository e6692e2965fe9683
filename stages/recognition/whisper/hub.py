"""Getting the files of a Whisper model, from a folder or from Hugging Face."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from thinwire.stages.errors import ModelError
from thinwire.stages.files import expand_home
from thinwire.stages.messages import Array

WEIGHTS, TOKENIZER = "model.safetensors", "tokenizer.json"
CONFIG, GENERATION_CONFIG = "config.json", "generation_config.json"


def require_extra(extra: str, *modules: str) -> None:
    """Raise `ModelError` unless these modules of an extra are installed."""
    if missing := [name for name in modules if find_spec(name) is None]:
        raise ModelError(f"this needs {missing[0]}; install Thinwire's '{extra}' extra")


def local_folder(model: str) -> Path | None:
    """The folder that `model` names, or None if it is a Hugging Face name."""
    if (folder := expand_home(model)).is_dir():
        return folder
    if model.count("/") != 1 or model.startswith((".", "/", "~")):
        raise ModelError(f"'{model}' is neither a folder nor a name such as openai/whisper-base")
    return None


def fetch(model: str, file_name: str, revision: str | None = None) -> Path:
    """One of a model's files. Only the first use of it needs the network."""
    if folder := local_folder(model):
        if not (folder / file_name).is_file():
            raise ModelError(f"{folder}: not a Whisper model: it has no {file_name}")
        return folder / file_name
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    try:
        if isinstance(cached := try_to_load_from_cache(model, file_name, revision=revision), str):
            return Path(cached)
        with _without_hub_warnings():
            return Path(hf_hub_download(model, file_name, revision=revision))
    except Exception as error:  # The hub's errors come from several libraries and share no base.
        why = str(error).strip().partition("\n")[0] or type(error).__name__
        raise ModelError(
            f"cannot fetch {file_name} of {model} from Hugging Face ({why}); check the name and "
            "the network, or name a folder that holds the model"
        ) from error


def read_weights(model: str, revision: str | None = None) -> dict[str, Array]:
    """A model's weights by name. The format holds only numbers, so reading it runs no code."""
    from safetensors import SafetensorError
    from safetensors.numpy import load_file

    path = fetch(model, WEIGHTS, revision)
    try:
        return dict(load_file(path))
    except (SafetensorError, TypeError) as error:
        raise ModelError(f"{path}: cannot read these weights: {error}") from error


@contextmanager
def _without_hub_warnings() -> Iterator[None]:
    """The hub warns of each retry and of the missing token, and our error says all that matters."""
    logger = logging.getLogger("huggingface_hub")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
