"""How often `phrases` and `numbers` are right, and how often they reject other speech."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import soundfile

from benchmarks.report import Figure
from benchmarks.speech import WIDEBAND_HZ, in_test_noise, read, sentences_of
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.scoring.datagram_link import DatagramLink
from thinwire.lab.scoring.evaluation import evaluate

COMMANDS = ("up", "down", "left", "right", "yes", "no", "on", "off", "stop", "go")
UNHEARD = ("bed", "bird", "cat", "dog", "happy", "house", "marvin", "sheila", "tree", "wow")
"""The acoustic model learnt from no recording that holds one of these."""
OTHER_LINES = 3000


def measure(corpus: Path) -> Iterator[Figure]:
    with TemporaryDirectory() as folder:
        yield from _orders(corpus, Path(folder))
        yield from _words(corpus, Path(folder))
        yield _sentences_in_a_list(sentences_of(corpus), Path(folder))
    for name in ("digits-test", "strings-test"):
        figures = evaluate(load_plan("numbers"), read_manifest(corpus / f"{name}.csv"))
        yield _right(f"`{name}` through `numbers`, whole numbers right", figures)


def _orders(corpus: Path, folder: Path) -> Iterator[Figure]:
    sentences = sentences_of(corpus)
    grammar, orders = sentences / "orders.jsgf", read_manifest(sentences / "orders-test.csv")
    yield _right("`orders-test`, every slot right", _heard(orders, grammar))
    noisy = [replace(item, path=folder / f"{n}.wav") for n, item in enumerate(orders)]
    for number, (item, copy) in enumerate(zip(orders, noisy, strict=True)):
        samples = in_test_noise(read(item.path, WIDEBAND_HZ), corpus, 12, number)
        soundfile.write(copy.path, samples, WIDEBAND_HZ, "FLOAT")
    yield _right("the same with `noise/test` at 12 dB", _heard(noisy, grammar))
    for rate in (200, 800):
        figures = _heard(orders, grammar, {"voice_encoder.bit_rate": rate})
        yield _right(f"the same without noise, at {rate} bit/s", figures)
    figures = _heard(orders, grammar, {"channel.loss": 0.1}, DatagramLink(51))
    yield _right("the same at 400 bit/s, with 10 % of 51-byte messages lost", figures)
    others = read_manifest(sentences / "read-test.csv")
    yield _rejected("`read-test` rejected by that grammar", _heard(others, grammar))


def _words(corpus: Path, folder: Path) -> Iterator[Figure]:
    recordings = read_manifest(corpus / "nondigits-test.csv")
    commands, unheard = ([r for r in recordings if r.text in ws] for ws in (COMMANDS, UNHEARD))
    grammar = _list_of(COMMANDS, folder)
    yield _right("ten command words of `nondigits-test`", _heard(commands, grammar))
    yield _rejected("its other words rejected by that list", _heard(unheard, grammar))
    grammar = _list_of(UNHEARD, folder)
    yield _right("those other words, which training never had", _heard(unheard, grammar))


def _sentences_in_a_list(sentences: Path, folder: Path) -> Figure:
    recordings = read_manifest(sentences / "crowd-test.csv")
    # The shortest of the training sentences are the most like the test's.
    others = sorted(
        {item.text for item in read_manifest(sentences / "train.csv")},
        key=lambda text: (len(text), text),
    )
    lines = [*(item.text for item in recordings), *filter(str.isascii, others)]
    figures = _heard(recordings, _list_of(sorted(lines[: len(recordings) + OTHER_LINES]), folder))
    return _right(f"`crowd-test` among {OTHER_LINES:,} other lines", figures)


def _list_of(phrases: Sequence[str], folder: Path) -> Path:
    (path := folder / "phrases.txt").write_text("\n".join(phrases), encoding="utf-8")
    return path


def _heard(
    recordings: Sequence[Recording],
    grammar: Path,
    settings: dict[str, object] | None = None,
    link: DatagramLink | None = None,
) -> dict[str, Any]:
    plan = load_plan("phrases", settings={"search.grammar": grammar, **(settings or {})})
    return evaluate(plan, recordings, link=link)


def _right(what: str, figures: dict[str, Any]) -> Figure:
    unit = f"% of {figures['recordings']}, with {100 * figures['rejection_rate']:.1f} % rejected"
    return Figure(what, 100 * figures["string_accuracy"], unit)


def _rejected(what: str, figures: dict[str, Any]) -> Figure:
    return Figure(what, 100 * figures["rejection_rate"], f"% of {figures['recordings']}")
