"""`thinwire sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.console import note, progress_bar
from thinwire.cli.options import EncodingOption, PluginOption, load_plugins
from thinwire.stages.errors import ThinwireError


def command(
    file: Annotated[Path, typer.Argument(metavar="EXPERIMENT.yaml", help="What to try.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FOLDER",
            help="Where to write.  [default: results/EXPERIMENT]",
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs", metavar="N", min=1, max=512, help="Local processes.  [default: one per core]"
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="URL", help="Use this Dask cluster.")
    ] = None,
    plugins: PluginOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Train and test a grid of graphs and settings. Run it again to resume."""
    if jobs is not None and scheduler is not None:
        raise typer.BadParameter("a cluster has its own workers", param_hint="--jobs")
    from thinwire.cli.figures import percent
    from thinwire.lab.scoring.evaluation import warn_of_known_speakers
    from thinwire.lab.sweeps.experiment import TIME
    from thinwire.lab.sweeps.folds import prepare
    from thinwire.lab.sweeps.store import Store
    from thinwire.lab.sweeps.sweep import Failure, Outcome, Sweep
    from thinwire.lab.sweeps.sweep_report import check_folder, write_report
    from thinwire.lab.sweeps.workers import cluster_workers, local_workers

    load_plugins(plugins)
    experiment, folds = prepare(file, encoding)
    folder = output or Path("results", file.stem)
    check_folder(folder)
    outcomes: dict[int, Outcome] = {}
    errors: list[str] = []
    known_speakers: set[str] = set()
    with local_workers(jobs) if scheduler is None else cluster_workers(scheduler) as workers:
        store = Store(folder / "cache")
        sweep = Sweep(folds, store, workers, plugins or (), TIME in experiment.show)
        counts = progress_bar(range(1, len(folds) + 1), "sweep")
        for count, (number, outcome) in zip(counts, sweep.run(), strict=True):
            outcomes[number] = outcome
            name = experiment.describe(experiment.points[number])
            if isinstance(outcome, Failure):
                errors += [f"{name}: {line}" for line in outcome.message.splitlines()]
            else:
                errors += [f"left out {message}" for message in outcome["unreadable"]]
                known_speakers.update(outcome["speakers_in_training"])
            state = "failed" if isinstance(outcome, Failure) else percent(outcome["word_accuracy"])
            note(f"{count}/{len(folds)} {name}: {state}")
    warn_of_known_speakers(sorted(known_speakers))
    print(write_report(experiment, [outcomes[n] for n in sorted(outcomes)], folder), end="")
    work = f"stages trained: {sweep.stages_trained}, tests run: {sweep.tests_run}"
    note(f"wrote {folder} ({work})")
    if errors:
        raise ThinwireError("\n".join(dict.fromkeys(errors)))
