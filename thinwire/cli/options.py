"""The options that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from thinwire.graphs.runtime.plan import Plan

GraphOption = Annotated[
    str | None,
    typer.Option("--graph", metavar="GRAPH", help="A shipped graph or a file.  [default: digits]"),
]
GraphArgument = Annotated[
    str | None,
    typer.Argument(metavar="GRAPH", help="A shipped graph or a file.  [default: digits]"),
]
ManifestArgument = Annotated[
    Path, typer.Argument(metavar="MANIFEST", help="A CSV file, or a folder of word/*.wav.")
]
ModelOption = Annotated[
    str | None, typer.Option("--model", metavar="PATH", help="A model in place of the graph's own.")
]
GrammarOption = Annotated[
    Path | None,
    typer.Option(
        "--grammar", metavar="FILE", help="Hear only these phrases: one a line, or in JSGF."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="ID.PARAM=VALUE", help="Change a parameter. Repeatable."),
]
BitRateOption = Annotated[
    float | None,
    typer.Option("--bit-rate", metavar="N", min=1, help="One of the codec's rates, in bit/s."),
]
MtuOption = Annotated[
    int | None,
    typer.Option(
        "--mtu",
        metavar="BYTES",
        min=11,
        max=65_507,
        help="The longest datagram that the link takes.",
    ),
]
ParityOption = Annotated[
    int,
    typer.Option("--parity", metavar="N", min=0, max=255, help="Add a parity datagram to each N."),
]
PluginOption = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Load more stages or carriers. Repeatable."),
]
EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        metavar="NAME",
        help="The manifest's code page, such as cp1252 or gbk, if it is not Unicode.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]

FilesArgument = Annotated[
    list[str] | None,
    typer.Argument(metavar="FILE", help="Recordings; - is standard input.", show_default=False),
]
MicOption = Annotated[bool, typer.Option("--mic", help="Listen to the microphone until Ctrl-C.")]
SalvageOption = Annotated[
    bool, typer.Option("--salvage", help="Read what can be read of a damaged .tw file.")
]
PartialOption = Annotated[
    bool, typer.Option("--partial", help="Also print guesses while the speaker still talks.")
]


def load_plugins(plugins: list[Path] | None) -> None:
    """Load the files of `--plugin`."""
    from thinwire.stages.registry import load_plugin

    for path in plugins or ():
        load_plugin(path)


def parse_settings(assignments: list[str] | None) -> dict[str, object]:
    """The values of `--set`. A list is `a,b` or `[a, b]`, and nothing after `=` is no value."""
    settings: dict[str, object] = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals:
            raise typer.BadParameter(f"'{assignment}' is not ID.PARAM=VALUE", param_hint="--set")
        if value.startswith("[") and value.endswith("]"):
            items = (item.strip(" '\"") for item in value[1:-1].split(","))
            settings[key.strip()] = [item for item in items if item]
        else:
            settings[key.strip()] = value or None
    return settings


def plan_from_options(
    graph: str | None,
    model: str | None,
    assignments: list[str] | None,
    plugins: list[Path] | None,
    bit_rate: float | None = None,
    *,
    grammar: Path | None = None,
    to_train: bool = False,
) -> "Plan":
    """The checked graph that the shared options describe."""
    from thinwire.graphs.runtime.grammars import GRAMMAR_GRAPH, with_grammar
    from thinwire.graphs.runtime.load import load_for_use, load_plan

    load_plugins(plugins)
    settings = parse_settings(assignments)
    if grammar and graph is None and model is None:
        graph = GRAMMAR_GRAPH
    if to_train:
        plan = load_plan(graph, model, settings, to_train=True)
    else:
        plan = load_for_use(graph, model, settings)
    return with_grammar(plan, grammar).at_bit_rate(bit_rate)
