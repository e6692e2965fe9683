"""Evaluations and comparisons as text for people."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.cells import cell_len

from thinwire.cli.console import one_line

_MAX_MATRIX_WORDS = 24
_COMMONEST = 20
_NONE = "(none)"


def summary(figures: Mapping[str, Any]) -> Iterator[str]:
    """The few lines that matter most."""
    kinds = ("substitutions", "deletions", "insertions")
    speakers = f", speakers {len(figures['speakers'])}" if figures["speakers"] else ""
    unit, whole = (
        ("slot", "every slot right") if "of_slots" in figures else ("word", "string accuracy")
    )
    yield from _labelled(
        {
            "recordings": f"{figures['recordings']}, {unit}s {figures['words']}{speakers}",
            f"{unit} accuracy": _with_interval(figures, "word_accuracy"),
            whole: _with_interval(figures, "string_accuracy"),
            "errors": ", ".join(f"{kind} {figures[kind]}" for kind in kinds),
            "nothing recognised": f"{percent(figures['rejection_rate'])} of recordings",
            "payload": _bit_rate(figures["payload_bit_rate"], "no codes were sent"),
            "on the wire": _bit_rate(figures["wire_bit_rate"], "no packets were sent"),
        }
    )


def details(figures: Mapping[str, Any]) -> Iterator[str]:
    """Each speaker's figures, then the confusions."""
    if figures["speakers"]:
        counts = ("words", "substitutions", "deletions", "insertions")
        rows = [
            [name, percent(own["word_accuracy"]), *(str(own[key]) for key in counts)]
            for name, own in figures["speakers"].items()
        ]
        yield ""
        yield from _table([["speaker", "word accuracy", *counts], *rows])
    yield ""
    yield from _table(_confusions(figures["confusions"]))


def verdict(figures: Mapping[str, Any], first: str, second: str) -> Iterator[str]:
    """A comparison of two systems, and what follows from it."""
    difference = f"{100 * figures['difference']:+.1f} points"
    if interval := figures["difference_interval"]:
        difference += f" (95 % interval {100 * interval[0]:+.1f} to {100 * interval[1]:+.1f})"
    alone = (
        f"first alone right {figures['only_first_right']}, second {figures['only_second_right']}"
    )
    yield from _labelled(
        {
            "recordings": f"{figures['recordings']}, words {figures['words']}",
            "word accuracy": " against ".join(map(percent, figures["word_accuracy"])),
            "difference": difference,
            "matched pairs": f"p = {figures['matched_pairs_p']:.2g}",
            "McNemar": f"p = {figures['mcnemar_p']:.2g} ({alone})",
        }
    )
    if figures["matched_pairs_p"] >= 0.05:
        yield "The difference could be chance."
        return
    doubt = (
        ", but that may not hold for others" if interval and interval[0] * interval[1] < 0 else ""
    )
    yield f"{second if figures['difference'] > 0 else first} is better on these speakers{doubt}."


def _labelled(values: Mapping[str, str]) -> Iterator[str]:
    width = max(map(len, values))
    return (f"{label:{width}}  {value}" for label, value in values.items())


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f} %"


def _with_interval(figures: Mapping[str, Any], key: str) -> str:
    if figures[key] is None:
        return "- (the transcripts hold no words)"
    low, high = figures[f"{key}_interval"]
    return f"{percent(figures[key])} (95 % interval {100 * low:.1f} to {100 * high:.1f})"


def _bit_rate(rate: float | None, why_none: str) -> str:
    return f"- ({why_none})" if rate is None else f"{rate:.0f} bit/s of transmitted speech"


def _confusions(matrix: Mapping[str, Mapping[str, int]]) -> list[list[str]]:
    """The matrix or, if it would be too wide to read, the commonest mistakes."""
    heard = sorted({word for row in matrix.values() for word in row}, key=lambda w: (not w, w))
    if len(heard) <= _MAX_MATRIX_WORDS:
        return [["said \\ heard", *(word or _NONE for word in heard)]] + [
            [said or _NONE, *(str(matrix[said].get(word, ".")) for word in heard)]
            for said in sorted(matrix, key=lambda word: (not word, word))
        ]
    mistakes = [(n, a, b) for a, row in matrix.items() for b, n in row.items() if a != b]
    mistakes.sort(key=lambda mistake: -mistake[0])
    rows = [[a or _NONE, b or _NONE, str(n)] for n, a, b in mistakes[:_COMMONEST]]
    return [["said", "heard", "times"], *rows]


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    rows = [list(map(one_line, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        rest = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
        yield "  ".join([row[0] + gaps[0], *rest])
