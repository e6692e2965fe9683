"""Finding the stage of a graph that takes a grammar, and giving it one."""

from pathlib import Path
from typing import TYPE_CHECKING, cast

from thinwire.graphs.loading.problems import Place
from thinwire.graphs.loading.spec import Setting
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError

if TYPE_CHECKING:  # A graph with no grammar starts sooner if these are not imported.
    from thinwire.stages.recognition.grammars.grammar import Grammar
    from thinwire.stages.recognition.grammars.grammar_search import GrammarSearch

GRAMMAR_GRAPH = "phrases"
"""The graph that a grammar selects."""


def grammar_stages(plan: Plan) -> dict[str, "GrammarSearch"]:
    """The connected stages that take a grammar, by id."""
    ids = (node.id for node in plan.nodes.values() if node.stage_type.takes_grammar)
    return {name: cast("GrammarSearch", plan.connected()[name].stage) for name in ids}


def grammar_stage(plan: Plan) -> tuple[str, "GrammarSearch"]:
    """The last such stage with its id, or `GraphError`."""
    if not (stages := grammar_stages(plan)):
        raise GraphError(f"{plan.spec.name} takes no grammar; the graph '{GRAMMAR_GRAPH}' does")
    return stages.popitem()


def with_grammar(plan: Plan, path: Path | None) -> Plan:
    """The plan with the grammar in this file. None leaves it as it is."""
    if path is None:
        return plan
    stage_id, _ = grammar_stage(plan)
    return plan.with_settings({f"{stage_id}.grammar": Setting(path, Place("--grammar"))})


def give_grammar(plan: Plan, pipeline: Pipeline, grammar: "Grammar") -> None:
    """Have one stream of the plan use a grammar of its own, from its next utterance on."""
    cast("GrammarSearch", pipeline.stages[grammar_stage(plan)[0]]).use(grammar)


def without_grammar(plan: Plan) -> list[str]:
    """The ids of the stages that need a grammar and have none."""
    return [name for name, stage in grammar_stages(plan).items() if stage.next_grammar is None]


def require_grammar(plan: Plan) -> None:
    """Refuse a graph that needs a grammar and has none."""
    for stage_id in without_grammar(plan):
        advice = f"set {stage_id}.grammar, or give --grammar (in Python, grammar=)"
        raise GraphError(f"{plan.spec.name} needs a grammar; {advice}")
