"""Gather the speech and the noise that the voice networks learn from, and set speakers aside.

python experiments/speech_corpus.py ../shared ../corpora build/speech

corpora.toml lists the data. `../corpora` holds a clone of each repository there, as OWNER/NAME.
The output has `train.csv` and `noise/` to learn from. Settings are chosen on `dev-read.csv`,
`dev-crowd.csv`, `dev-words.csv` and `dev-noise/`. No test manifest's speaker is in any of them.
"""

import argparse
import csv
import hashlib
import logging
import sys
import tomllib
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import soundfile
from digits_corpus import is_set_aside

from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.training.corpus import read_clip, trimmed
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.errors import InputError

LISTING = Path(__file__).with_name("corpora.toml")
UNHEARD_READERS = {"libri-1673", "libri-2078"}
"""No shipped network has learnt from these, so more of their sentences are used."""
DEVELOPMENT_READERS = UNHEARD_READERS | {f"libri-{n}" for n in (84, 251, 777, 1462, 2277, 2803)}
NEIGHBOURING_CLIPS = 30
"""Common Voice numbers its clips as they arrive, so clips this close may share a speaker."""
DEVELOPMENT_NOISE_SHARE = 0.2


def listed_files(folder: Path, entry: dict) -> list[Path]:
    found = {path for pattern in entry["files"] for path in folder.glob(pattern)}
    without = entry.get("without", ())
    return sorted(path for path in found if path.relative_to(folder).parts[0] not in without)


def checksum(folder: Path, files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        digest.update(path.relative_to(folder).as_posix().encode())
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def common_voice(files: Sequence[Path]) -> Iterator[Recording]:
    """Most English clips are in no table, and so have neither text nor speaker."""
    known = {}
    for table in (path for path in files if path.suffix == ".tsv"):
        with table.open(encoding="utf-8") as file:
            for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
                # Listeners found that the invalidated clips do not match their text.
                text = row["sentence"] if table.stem == "validated" else ""
                known[row["path"]] = (f"cv-{row['client_id'][:10]}", text)
    for path in files:
        if path.suffix == ".mp3":
            yield Recording(path, (), *known.get(path.name, ("", "")))


def transcripts(tables: Iterable[Path]) -> dict[str, str]:
    lines = [line for table in tables for line in table.read_text("utf-8").splitlines()]
    return dict(line.lower().split(maxsplit=1) for line in lines)


def librispeech(files: Sequence[Path]) -> Iterator[Recording]:
    texts = transcripts(path for path in files if path.suffix == ".txt")
    for path in files:
        if path.suffix != ".txt":
            yield Recording(path, (), f"libri-{path.stem.split('-')[0]}", texts.get(path.stem, ""))


def speechocean(files: Sequence[Path]) -> Iterator[Recording]:
    texts = transcripts(path for path in files if not path.suffix)
    for path in files:
        if path.suffix:
            speaker = f"speechocean-{path.parent.name.removeprefix('SPEAKER')}"
            yield Recording(path, (), speaker, texts.get(path.stem, ""))


def wake_words(files: Sequence[Path]) -> Iterator[Recording]:
    return (Recording(path, (), "", path.parent.name) for path in files)


def short_recordings(files: Sequence[Path]) -> Iterator[Recording]:
    """Those from speechocean762 are left out, as that corpus has them at their full bandwidth."""
    for manifest in (path for path in files if path.suffix == ".csv"):
        yield from (r for r in read_manifest(manifest) if not r.speaker.startswith("speechocean"))


READERS = {
    "korliu": common_voice,
    "omnilingo": common_voice,
    "zhangrui0712": librispeech,
    "felixbastian": librispeech,
    "resemble-ai": librispeech,
    "jimbozhang": speechocean,
    "Picovoice": wake_words,
    "speech": short_recordings,
}


def is_english_volunteer(item: Recording) -> bool:
    return item.path.name.startswith("common_voice_en_")


def clip_number(item: Recording) -> int:
    return int(item.path.stem.rpartition("_")[2])


def first_of_each_speaker(recordings: Iterable[Recording], most: int) -> list[Recording]:
    counts: Counter[str] = Counter()
    kept = []
    for item in recordings:
        counts[item.speaker] += bool(item.text)
        if item.text and counts[item.speaker] <= most * (
            3 if item.speaker in UNHEARD_READERS else 1
        ):
            kept.append(item)
    return kept


def split(
    recordings: Sequence[Recording], words: Sequence[Recording]
) -> dict[str, list[Recording]]:
    """The recordings of each manifest."""
    readers = [item for item in recordings if item.speaker in DEVELOPMENT_READERS]
    volunteers = [
        item
        for item in filter(is_english_volunteer, recordings)
        if item.speaker and zlib.crc32(item.speaker.encode()) % 10 < 4
    ]
    aside = {item.speaker for item in readers + volunteers}
    reach = range(-NEIGHBOURING_CLIPS, NEIGHBOURING_CLIPS + 1)
    near = {clip_number(item) + offset for item in volunteers for offset in reach}
    training = [
        item
        for item in recordings
        if item.speaker not in aside
        and (item.speaker or not is_english_volunteer(item) or clip_number(item) not in near)
    ]
    return {
        "train": training + [item for item in words if not is_set_aside(item)],
        "dev-read": first_of_each_speaker(readers, 12),
        "dev-crowd": first_of_each_speaker(volunteers, 5),
        "dev-words": [item for item in words if is_set_aside(item)],
    }


def as_wav(recordings: Sequence[Recording], folder: Path) -> Iterator[Recording]:
    """Copies that are quick to read. Recordings at 8 kHz stay, as their rate marks them."""
    folder.mkdir(parents=True, exist_ok=True)
    for item in recordings:
        path = folder / f"{item.path.parent.name}-{item.path.stem}.wav"
        if not path.exists():
            try:
                clip = trimmed(read_clip(item.path))
            except InputError as error:
                logging.warning("left out: %s", error)
                continue
            if clip.narrowband:
                path = item.path
            else:
                soundfile.write(path, clip.samples, RATE_HZ)
        yield replace(item, path=path)


def split_noise(files: Iterable[Path], output: Path) -> None:
    for path in files:
        samples = read_clip(path).samples
        cut = round(len(samples) * (1 - DEVELOPMENT_NOISE_SHARE))
        for folder, part in (("noise", samples[:cut]), ("dev-noise", samples[cut:])):
            (output / folder).mkdir(parents=True, exist_ok=True)
            soundfile.write(output / folder / f"{path.stem}.wav", part, RATE_HZ)


def write_manifest(path: Path, recordings: Iterable[Recording]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = [(item.path.resolve(), item.text, item.speaker) for item in recordings]
        csv.writer(file).writerows([("path", "text", "speaker"), *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds speech/ and sentences/")
    parser.add_argument("corpora", type=Path, help="the folder that holds the repositories")
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    tests = [r for path in arguments.shared.glob("*/*-test.csv") for r in read_manifest(path)]
    test_speakers = {item.speaker for item in tests}
    sentences, words, noises = [], [], []
    for name, entry in tomllib.loads(LISTING.read_text("utf-8")).items():
        folder = (arguments.corpora if "commit" in entry else arguments.shared) / name
        files = listed_files(folder, entry)
        if (found := checksum(folder, files)) != entry["sha256"]:
            sys.exit(f"{folder} is not what {LISTING} lists: its {len(files)} files sum to {found}")
        noises += [path for path in files if "noise" in path.relative_to(folder).parts]
        if reader := READERS.get(name.partition("/")[0]):
            kept = [item for item in reader(files) if item.speaker not in test_speakers]
            (sentences if "commit" in entry else words).extend(kept)
    split_noise(noises, arguments.output)
    for name, recordings in split(sentences, words).items():
        listed = as_wav(recordings, arguments.output / "audio") if name == "train" else recordings
        write_manifest(arguments.output / f"{name}.csv", listed)


if __name__ == "__main__":
    main()
