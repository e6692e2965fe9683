"""Collecting the rows that one stage of a graph emits for a recording."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thinwire.graphs.loading.spec import SOURCE
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError, InputError
from thinwire.stages.io.read_options import ReadOptions
from thinwire.stages.messages import Array, Block, Format, Start, merge_blocks
from thinwire.stages.stage import FEATURE_KINDS

_COMMAND_FOR_KIND = {"packets": "encode", "results": "recognize"}


@dataclass(frozen=True)
class Features:
    """A recording's rows, with its utterances one after another."""

    format: Format
    rows: Array
    """Shape (rows, width): integers for codes, else float32."""
    utterances: Array
    """The number of each row's utterance, from 1."""
    times_s: Array
    """When each row begins in the recording."""
    erased: Array


def choose_stage(plan: Plan, stage_id: str | None = None) -> str:
    """Check that a stage emits rows. The default is the last one that emits features."""
    if stage_id is None:
        kinds = {name: plan.format_of(name).kind for name in plan.nodes}
        with_features = [name for name, kind in kinds.items() if kind in FEATURE_KINDS]
        stage_id = (with_features or [plan.span(plan.parts[-1])[1]])[-1]
    plan.between(until=stage_id)  # refuses an unknown id
    kind = plan.format_of(stage_id).kind
    if kind in _COMMAND_FOR_KIND:
        raise GraphError(
            f"'{stage_id}' gives {kind}, not rows of numbers; "
            f"name another with --stage, or see 'thinwire {_COMMAND_FOR_KIND[kind]}'"
        )
    return stage_id


def extract(
    plan: Plan, path: str | Path, stage_id: str, options: ReadOptions | None = None
) -> Features:
    """Run a file through the graph as far as a stage."""
    opened = open_input(plan, path, options)
    if opened.after not in (SOURCE, *(node.id for node in plan.between(until=stage_id))):
        raise InputError(f"{path}: holds what '{opened.after}' emits, which follows '{stage_id}'")
    pipeline = opened.pipeline(plan, stage_id)
    output = pipeline.output
    dtype = np.int64 if output.kind == "codes" else np.float32
    pieces: list[tuple[Array, ...]] = [
        (np.zeros((0, output.width), dtype), np.zeros(0, int), np.zeros(0), np.zeros(0, bool))
    ]
    number, start_s = 0, 0.0
    for message in merge_blocks(list(pipeline.run(opened.messages))):
        if isinstance(message, Start):
            number, start_s = number + 1, message.time_s
        elif isinstance(message, Block):
            rows = message.data.reshape(-1, output.width).astype(dtype)
            times_s = start_s + np.arange(len(rows)) / output.rate_hz
            pieces.append((rows, np.full(len(rows), number), times_s, message.erased_rows()))
    return Features(output, *map(np.concatenate, zip(*pieces, strict=True)))
