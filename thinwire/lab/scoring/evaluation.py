"""Measuring a graph on recordings whose words are known."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

from thinwire.graphs.runtime.graph import require_recognizer
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.listing import folded
from thinwire.lab.corpus.manifest import Recording
from thinwire.lab.scoring.datagram_link import DatagramLink
from thinwire.lab.scoring.error_rates import Transcript, score
from thinwire.lab.scoring.metering import Meter, Traffic
from thinwire.lab.training.trainer import train
from thinwire.stages.errors import GraphError, InputError
from thinwire.stages.messages import WrittenText
from thinwire.stages.recognition.grammars.typed_text import TypedText
from thinwire.stages.stage import Progress, no_progress

EVALUATION_VERSION = 1


@dataclass
class Evaluation:
    """What a graph made of some recordings. Those of separate runs add up."""

    transcripts: list[Transcript] = field(default_factory=list)
    traffic: Traffic = field(default_factory=Traffic)
    unreadable: list[str] = field(default_factory=list)
    """The reason for each file that had to be left out."""
    speakers_in_training: set[str] = field(default_factory=set)
    of_slots: bool = False
    """Whether the transcripts' words stand for slots."""
    timings_s: list[tuple[float, float]] = field(default_factory=list, compare=False)
    """The recogniser's CPU time for some of the files, and the length of their utterances."""

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(
            self.transcripts + other.transcripts,
            self.traffic + other.traffic,
            self.unreadable + other.unreadable,
            self.speakers_in_training | other.speakers_in_training,
            self.of_slots or other.of_slots,
            self.timings_s + other.timings_s,
        )

    def real_time_factor(self) -> float | None:
        """The recogniser's CPU seconds for each second of speech, if any was timed."""
        speech_s = sum(length_s for _, length_s in self.timings_s)
        return sum(cpu_s for cpu_s, _ in self.timings_s) / speech_s if speech_s else None

    def figures(self) -> dict[str, Any]:
        """The object that `evaluate --json` prints."""
        if not self.transcripts:
            raise InputError("\n".join([*self.unreadable[:5], "no recording could be read"]))
        return {
            "version": EVALUATION_VERSION,
            **self.traffic.figures(),
            **score(self.transcripts),
            "speakers_in_training": sorted(self.speakers_in_training),
            "unreadable": self.unreadable,
            "transcripts": [asdict(transcript) for transcript in self.transcripts],
        } | ({"of_slots": True} if self.of_slots else {})


def evaluate(
    plan: Plan,
    recordings: Sequence[Recording],
    progress: Progress = no_progress,
    link: DatagramLink | None = None,
) -> dict[str, Any]:
    """The figures of a trained graph on these recordings."""
    return transcribe(plan, progress(list(enumerate(recordings)), "recognising"), link).figures()


def evaluate_leaving_out(
    plan: Plan,
    recordings: Sequence[Recording],
    progress: Progress = no_progress,
    link: DatagramLink | None = None,
) -> dict[str, Any]:
    """Test each speaker on a model of the others. The plan is one loaded `to_train`."""
    total = Evaluation()
    for speaker in progress(speakers_to_leave_out(recordings, recordings), "speakers"):
        model = train(plan, [item for item in recordings if item.speaker != speaker])
        own = [(n, item) for n, item in enumerate(recordings) if item.speaker == speaker]
        total += transcribe(Plan(plan.spec, model), own, link)
    return total.figures()


def transcribe(
    plan: Plan, numbered: Iterable[tuple[int, Recording]], link: DatagramLink | None = None
) -> Evaluation:
    """Recognise each recording. Its number gives it random draws of its own."""
    require_recognizer(plan)
    meter, evaluation = Meter(plan), Evaluation()
    run = partial(link.run, plan) if link else meter.run
    known_speakers = set(map(folded, plan.model.speakers))
    text = plan.format_of(plan.between()[-1].id).detail
    for number, recording in numbered:
        path = str(recording.path)
        try:
            results, traffic = run(recording.path, number)
        except (InputError, GraphError) as error:  # A graph can refuse a file's sample rate.
            why = "; ".join(str(error).splitlines())
            evaluation.unreadable.append(why if path in why else f"{path}: {why}")
            continue
        if isinstance(text, TypedText) and recording.slots is not None:
            said = _slot_words([recording.slots], text)
            heard = _slot_words([result.slots or {} for result in results], text)
            evaluation.of_slots = True
        elif recording.slots and not recording.text:
            raise InputError(f"{path} has slots and no text, so it needs a grammar; see --grammar")
        else:
            said = " ".join(recording.words)
            heard = " ".join(result.text for result in results if result.words)
            if isinstance(text, WrittenText):
                said, heard = text.normalize(recording.text or said), text.normalize(heard)
        evaluation.transcripts.append(Transcript(path, recording.speaker, said, heard))
        evaluation.traffic += traffic
        if folded(recording.speaker) in known_speakers:
            evaluation.speakers_in_training.add(recording.speaker)
    evaluation.timings_s = meter.timings_s[1:]  # The first file waits for the compiled code.
    return evaluation


def _slot_words(utterances: Iterable[Mapping[str, str]], text: TypedText) -> str:
    """Each slot as one word, such as size=twelve_ounce, so that slots are scored as words are."""
    pairs = sorted(pair for slots in utterances for pair in slots.items())
    return " ".join("_".join(f"{name}={text.normalize(value)}".split()) for name, value in pairs)


def speakers_to_leave_out(test: Sequence[Recording], training: Sequence[Recording]) -> list[str]:
    """The test speakers, once it is clear that each can be kept out of training."""
    for recording in (*test, *training):
        if not recording.speaker:
            raise InputError(f"{recording.path} has no speaker, so none can be left out")
    speakers = sorted({recording.speaker for recording in test})
    trained = {recording.speaker for recording in training}
    if len(trained) == 1 and trained <= set(speakers):
        raise InputError(f"leaving out {min(trained)} leaves no speaker to train on")
    return speakers


def warn_of_known_speakers(speakers: Sequence[str]) -> None:
    """Warn that the figures are too good, if the model was trained on any test speaker."""
    if speakers:
        names = ", ".join(speakers[:4]) + (", ..." if len(speakers) > 4 else "")
        logging.getLogger(__name__).warning(
            f"the model was trained on {len(speakers)} of the test speakers ({names}); "
            "expect less for strangers"
        )
