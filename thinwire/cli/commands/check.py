"""`thinwire check`."""

from thinwire.cli.options import (
    BitRateOption,
    GrammarOption,
    GraphArgument,
    ModelOption,
    PluginOption,
    SetOption,
    plan_from_options,
)


def command(
    graph: GraphArgument = None,
    grammar: GrammarOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
) -> None:
    """Report every mistake in a graph or grammar, or draw the graph.

    It also lists the words of a grammar whose pronunciations are guessed.
    """
    from thinwire.graphs.describe import drawing
    from thinwire.graphs.runtime.grammars import grammar_stages

    plan = plan_from_options(graph, model, settings, plugins, bit_rate, grammar=grammar)
    print(*drawing(plan), sep="\n")
    for stage in grammar_stages(plan).values():
        if stage.next_grammar and stage.next_grammar.guesses:
            print("These pronunciations are guesses, which lines in a lexicon would replace:")
            for word, guesses in stage.next_grammar.guesses.items():
                print(*(f"  {word} {phones}" for phones in guesses), sep="\n")
    if untrained := [node.id for node in plan.untrained()]:
        print(f"No mistakes. Still to train: {', '.join(untrained)}.")
    else:
        print("No mistakes.")
