"""Finding stages by name: the built-in ones, other packages' and loose plug-in files."""

import importlib
import importlib.util
import sys
from functools import cache
from pathlib import Path

from thinwire.stages.errors import InputError
from thinwire.stages.plugin_faults import describe_failure
from thinwire.stages.stage import REGISTERED, Stage

ENTRY_POINT_GROUP = "thinwire.stages"


def find_stage(name: str) -> type[Stage] | None:
    """The stage of this name. One in a module of its own name is found without loading all."""
    if name not in REGISTERED:
        for module in _builtin_modules():
            if module.rpartition(".")[2] == name:
                importlib.import_module(module)
    return REGISTERED.get(name) or all_stages().get(name)


def all_stages() -> dict[str, type[Stage]]:
    """Every stage that is installed or was loaded, by name."""
    _load_installed()
    return dict(sorted(REGISTERED.items()))


def load_plugin(path: str | Path) -> None:
    """Run a Python file so that the stages it defines can be used in graphs."""
    file = Path(path).resolve()
    name = f"thinwire_plugin:{file}"
    if name in sys.modules:
        return
    spec = importlib.util.spec_from_file_location(name, file)
    if not file.is_file() or spec is None or spec.loader is None:
        raise InputError(f"{path}: no such Python file")
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        why = describe_failure(error, name)
        del sys.modules[name]
        raise InputError(f"{path}: the plug-in failed: {why}") from error


@cache
def _builtin_modules() -> list[str]:
    """The modules in every subfolder, except those whose names begin with an underscore."""
    root = Path(__file__).parent
    modules = (file.relative_to(root).with_suffix("") for file in root.glob("*/**/[a-z]*.py"))
    return sorted(".".join(("thinwire.stages", *module.parts)) for module in modules)


@cache
def _load_installed() -> None:
    from importlib.metadata import entry_points

    plugins = dict(REGISTERED)
    for module in _builtin_modules():
        importlib.import_module(module)
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            raise InputError(f"the plug-in '{entry.value}' failed to load: {error}") from error
    # A plug-in keeps its name even if a later Thinwire ships a stage that is called the same.
    REGISTERED.update(plugins)
