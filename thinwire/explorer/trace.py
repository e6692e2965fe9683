"""Running a clip through a graph, and keeping what each stage made of it."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from thinwire.explorer.clips import Clip
from thinwire.explorer.pictures import MAX_COLUMNS
from thinwire.graphs.loading.spec import SOURCE
from thinwire.graphs.runtime.grammars import without_grammar
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.playback import voice_decoder_of
from thinwire.lab.scoring.metering import Meter
from thinwire.stages.errors import GraphError
from thinwire.stages.messages import Array, Block, End, Format, Message, Start, join_blocks

_MAX_VALUES = 60_000_000
_MAX_PICTURE_ROWS = 130
_NOT_PICTURED = ("audio", "frames", "packets", "results")


class _Utterance(NamedTuple):
    start_s: float
    end_s: float
    block: Block | None


class Trace:
    """The output of every stage, as far as the graph is trained."""

    def __init__(self, plan: Plan, clip: Clip) -> None:
        self._plan, self._clip = plan, clip
        opened = open_input(plan, clip.path)
        self._formats = {name: plan.format_of(name, opened.source) for name in plan.nodes}
        if sum(f.rate_hz * f.width for f in self._formats.values()) * clip.seconds > _MAX_VALUES:
            raise GraphError("these settings make too much data to show; try a shorter clip")
        self._outputs: dict[str, list[Message]] = {SOURCE: list(opened.messages)}
        untrained = plan.untrained()
        for node in plan.nodes.values():
            # The words come from `Meter`, and Whisper is too slow to run twice.
            wanted = node not in untrained and self._formats[node.id].kind != "results"
            if wanted and all(name in self._outputs for name in node.inputs):
                after = node.inputs[0] if len(node.inputs) == 1 else SOURCE
                pipeline = plan.pipeline(opened.source, after=after, until=node.id)
                self._outputs[node.id] = pipeline.push(*self._outputs[after])

    def report(self, pictured: str | None) -> dict[str, object]:
        """All that the page shows of one graph."""
        ran = [name for name in self._plan.nodes if name in self._outputs]
        audio = [SOURCE, *(name for name in ran if self._formats[name].kind == "audio")]
        drawable = [name for name in ran if self._formats[name].kind not in _NOT_PICTURED]
        features = [name for name in drawable if self._formats[name].kind != "scores"]
        if pictured not in drawable:
            pictured = (features or drawable or [""])[-1]
        return {
            "utterances": [(u.start_s, u.end_s) for u in self._utterances(audio[-1])],
            "untrained": [node.id for node in self._plan.untrained()],
            "without_grammar": without_grammar(self._plan),
            "link": self._link(),
            "drawable": drawable,
            "playable": voice_decoder_of(self._plan) in self._outputs,
            "picture": self._picture(pictured) if pictured else None,
            **self._words_and_rates(),
        }

    def _words_and_rates(self) -> dict[str, object]:
        """Taken as `evaluate` takes them, so that the figures agree."""
        if self._plan.untrained() or without_grammar(self._plan):
            return {"results": None}
        results, traffic = Meter(self._plan).run(self._clip.path, 0)
        gives_words = any(output.kind == "results" for output in self._formats.values())
        return {"results": list(map(asdict, results)) if gives_words else None, **traffic.figures()}

    def _link(self) -> dict[str, object] | None:
        """The frames that were erased, and those that came through with wrong bits."""
        if (ends := self._link_ends()) is None:
            return None
        step_s = 1 / self._formats[ends[0]].rate_hz
        arrived = {round(u.start_s, 2): u.block for u in self._utterances(ends[1])}
        frames, erased, damaged = 0, list[float](), list[float]()
        for start_s, _, sent in self._utterances(ends[0]):
            if sent is not None:
                lost, wrong = _compare(sent, arrived.get(round(start_s, 2)))
                frames += len(sent.data)
                erased += (start_s + step_s * np.flatnonzero(lost)).round(4).tolist()
                damaged += (start_s + step_s * np.flatnonzero(wrong)).round(4).tolist()
        return {"frames": frames, "step": step_s, "erased": erased, "damaged": damaged}

    def _link_ends(self) -> tuple[str, str] | None:
        """The stages whose codes go into the link and come out of it."""
        nodes = [node for node in self._plan.nodes.values() if node.id in self._outputs]
        kinds = {name: output.kind for name, output in self._formats.items()}
        link = [n for n in nodes if n.stage_type.simulates_link or kinds[n.id] == "packets"]
        if not link:
            return None
        sender = link[0].inputs[0]
        receiver = next(
            (n.id for n in nodes[nodes.index(link[-1]) :] if kinds[n.id] == "codes"), ""
        )
        same = receiver and self._formats[receiver].bits == self._formats[sender].bits
        return (sender, receiver) if same else None

    def _picture(self, stage_id: str) -> dict[str, object]:
        """A heat map for each utterance. Each value is scaled alone, as their ranges differ."""
        carried = self._formats[stage_id]
        found = [(u, u.block.data) for u in self._utterances(stage_id) if u.block is not None]
        pieces = []
        if found:
            every = np.concatenate([_drawn(rows, carried) for _, rows in found])
            axis = None if carried.kind in ("spectrum", "scores") else 0
            low, high = np.percentile(every, [1, 99], axis=axis)
            stride = -(-len(every) // MAX_COLUMNS)
            for utterance, rows in found:
                scaled = (_drawn(rows, carried)[::stride] - low) / np.maximum(high - low, 1e-9)
                step_s = (
                    1 / carried.rate_hz if carried.rate_hz else utterance.end_s - utterance.start_s
                )
                values = (100 * scaled.clip(0, 1)).round().astype(int).T.tolist()
                pieces.append({"start": utterance.start_s, "step": step_s * stride, "z": values})
        return {
            "stage": stage_id,
            "format": str(carried),
            "row_step": _row_step(carried),
            "pieces": pieces,
        }

    def _utterances(self, stage_id: str) -> Iterator[_Utterance]:
        start_s, blocks = 0.0, list[Block]()
        for message in self._outputs[stage_id]:
            if isinstance(message, Start):
                start_s, blocks = message.time_s, []
            elif isinstance(message, Block) and len(message.data):
                blocks.append(message)
            elif isinstance(message, End):
                yield _Utterance(start_s, message.time_s, join_blocks(blocks) if blocks else None)


def _compare(sent: Block, arrived: Block | None) -> tuple[Array, Array]:
    """For each frame that was sent: whether it was erased, and whether it changed."""
    lost, wrong = np.ones(len(sent.data), bool), np.zeros(len(sent.data), bool)
    if arrived is not None:
        count = min(len(sent.data), len(arrived.data))
        lost[:count] = arrived.erased_rows()[:count]
        wrong[:count] = (sent.data[:count] != arrived.data[:count]).any(axis=1)
    return lost, wrong & ~lost


def _row_step(carried: Format) -> int:
    return -(-carried.width // _MAX_PICTURE_ROWS)


def _drawn(rows: Array, carried: Format) -> Array:
    values: Array = np.nan_to_num(
        rows[:, :: _row_step(carried)].astype(float), neginf=-1e3, posinf=1e3
    )
    return np.log(np.maximum(values, 1e-12)) if carried.kind == "spectrum" else values
