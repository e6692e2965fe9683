"""Writing a sweep's figures: a CSV file, Markdown tables, plots and each point's evaluation."""

import csv
import io
import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from thinwire.lab.sweeps.experiment import FIGURES, SHARES, TIME, Experiment
from thinwire.lab.sweeps.store import make_folder
from thinwire.lab.sweeps.sweep import Failure, Outcome
from thinwire.stages.errors import OutputError
from thinwire.stages.files import atomic_write, check_writable, read_bytes
from thinwire.stages.spreadsheet import safe_cell

_MAX_NAME_CHARACTERS = 60  # Each may take four bytes, and a file name may have only 255.
_MAX_TABLE_BYTES = 100_000_000
_WITH_INTERVAL = ("word_accuracy", "string_accuracy")
_UNITS = dict.fromkeys(SHARES, ", %") | dict.fromkeys(
    ("payload_bit_rate", "wire_bit_rate"), ", bit/s"
)


def check_folder(folder: Path) -> None:
    """Refuse a folder whose results.csv is not a sweep's.

    The user did not choose that name, so a file that has it may be something else, such as a
    manifest.
    """
    table = make_folder(folder) / "results.csv"
    check_writable(table)
    if table.is_file() and b"word_accuracy" not in read_bytes(table, _MAX_TABLE_BYTES):
        raise OutputError(f"{table}: not a sweep's results; move it away, or choose another -o")


def write_report(experiment: Experiment, outcomes: Sequence[Outcome], folder: Path) -> str:
    """Write every file, and give the Markdown."""
    files = {}
    for name, outcome in zip(_point_files(experiment), outcomes, strict=True):
        if not isinstance(outcome, Failure):
            files[name] = json.dumps(outcome, ensure_ascii=False) + "\n"
    files["results.csv"] = _csv(experiment, outcomes)
    files["results.md"] = "\n".join(_markdown(experiment, outcomes)) + "\n"
    make_folder(folder / "points")
    for name, text in files.items():
        with atomic_write(folder / name) as file:
            file.write(text.encode("utf-8-sig" if name.endswith(".csv") else "utf-8", "replace"))
    if experiment.axes:
        _plot_all(experiment, outcomes, folder)
    return files["results.md"]


def _point_files(experiment: Experiment) -> list[str]:
    """Named by each point's labels, and numbered if those do not tell the points apart."""
    names = [
        re.sub(r"[^\w.+-]+", "-", "_".join(point.labels))[:_MAX_NAME_CHARACTERS].lstrip(".")
        or "all"
        for point in experiment.points
    ]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{name}_{number}" for number, name in enumerate(names, 1)]
    return [f"points/{name}.json" for name in names]


def _csv(experiment: Experiment, outcomes: Sequence[Outcome]) -> str:
    ends = [f"{name}_{end}" for name in _WITH_INTERVAL for end in ("low", "high")]
    names = [*FIGURES, *[TIME] * (TIME in experiment.show)]
    rows: list[list[object]] = [[*experiment.axes, *names, *ends, "file", "error"]]
    for point, outcome, file in zip(
        experiment.points, outcomes, _point_files(experiment), strict=True
    ):
        if isinstance(outcome, Failure):
            rows.append([*point.labels, *[None] * (len(names) + len(ends) + 1), outcome.message])
            continue
        bounds = [x for name in _WITH_INTERVAL for x in outcome[f"{name}_interval"] or [None] * 2]
        values = [x and round(x, 6) for x in (*(outcome[name] for name in names), *bounds)]
        error = "; ".join(outcome["unreadable"][:5])
        rows.append([*point.labels, *values, file, error])
    csv.writer(text := io.StringIO()).writerows([map(safe_cell, row) for row in rows])
    return text.getvalue()


def _rows(
    experiment: Experiment, outcomes: Sequence[Outcome]
) -> dict[tuple[str, ...], list[Mapping[str, Any]]]:
    """The figures along the last axis, for each combination of the others. Empty if failed."""
    rows: dict[tuple[str, ...], list[Mapping[str, Any]]] = {}
    for point, outcome in zip(experiment.points, outcomes, strict=True):
        rows.setdefault(point.labels[:-1], []).append(
            {} if isinstance(outcome, Failure) else outcome
        )
    return rows


def _markdown(experiment: Experiment, outcomes: Sequence[Outcome]) -> Iterator[str]:
    yield f"# {_escaped(experiment.title)}"
    *others, last = experiment.axes or [""]
    for name in experiment.show:
        header = [*others, *experiment.axes.get(last, ["all"])]
        yield from ("", _heading(name) + (f", by {_escaped(last)}:" if last else ":"), "")
        yield _table_row(header)
        yield "|" + "---|" * len(others) + "---:|" * (len(header) - len(others))
        for labels, row in _rows(experiment, outcomes).items():
            yield _table_row([*labels, *(_shown(figures, name) for figures in row)])


def _shown(figures: Mapping[str, Any], name: str) -> str:
    if not figures:
        return "failed"
    if figures[name] is None:
        return "-"
    if name == TIME:
        return f"{figures[name]:.2g}"
    return f"{100 * figures[name]:.1f}" if name in SHARES else f"{figures[name]:.0f}"


def _heading(name: str) -> str:
    return name.replace("_", " ").capitalize() + _UNITS.get(name, "")


def _table_row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(_escaped, cells))} |"


def _escaped(text: str) -> str:
    """Text that Markdown shows as it is. An underscore within a word needs no escape."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def _plot_all(experiment: Experiment, outcomes: Sequence[Outcome], folder: Path) -> None:
    if find_spec("matplotlib") is None:
        logging.getLogger(__name__).warning("no plots were drawn; install Thinwire's 'lab' extra")
        return
    from thinwire.lab.sweeps.plots import Curve, Plot

    *others, last = experiment.axes
    for name in experiment.show:
        # If time is shown, the other figures are drawn against it, and it against the last axis.
        against_time = TIME in experiment.show and name != TIME
        curves = [
            Curve(
                ", ".join(labels),
                [figures.get(name) for figures in row],
                [figures.get(f"{name}_interval") for figures in row],
                [figures.get(TIME) for figures in row] if against_time else (),
            )
            for labels, row in _rows(experiment, outcomes).items()
        ]
        x_title = f"{_heading(TIME)}, as {last} varies" if against_time else last
        titles = experiment.title, x_title, _heading(name), ", ".join(others)
        plot = Plot(*titles, experiment.axes[last], curves, scale=100 if name in SHARES else 1)
        with atomic_write(folder / f"{name}.png") as file:
            file.write(plot.png())
