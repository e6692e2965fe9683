"""The manual's commands work, its links lead somewhere, and its generated parts are fresh."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import thinwire
from tests.support.commands import quick_thinwire
from tests.support.sentences import RATE_HZ, demo_samples
from tests.support.speech import CLIPS, ROOT, say, write_wav
from thinwire.cli import commands

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```sh" in p.read_text()], ids=lambda p: p.name
)
def test_the_commands_run(page, tmp_path):
    shutil.copytree(CLIPS, tmp_path / "clips")
    write_wav(tmp_path / "talk.wav", demo_samples(), RATE_HZ)
    write_wav(tmp_path / "digits.wav", say("four two seven", pause_s=0.2))
    programs = {"python": [sys.executable], "thinwire": quick_thinwire()}
    prelude = "".join(f'{name}() {{ {shlex.join(run)} "$@"; }}\n' for name, run in programs.items())
    for language, text in BLOCK.findall(page.read_text()):
        if named := re.match(r"# ([\w-]+\.(?:py|yaml))\n", text):
            (tmp_path / named[1]).write_text(text)
        elif language == "sh":
            done = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", prelude + text],
                cwd=tmp_path,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, f"{text}\n{done.stderr}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        path, _, anchor = target.partition("#")
        file = page.parent / path if path else page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file), target


def test_the_contents_list_every_page():
    contents = (DOCS / "README.md").read_text()
    pages = [page.relative_to(DOCS).as_posix() for page in PAGES if page.name != "README.md"]
    assert [page for page in pages if f"({page})" not in contents] == []


def test_the_readme_lists_every_command():
    readme = PAGES[0].read_text()
    names = [name[:-3] for name in os.listdir(commands.__path__[0]) if name[0] != "_"]  # noqa: PTH208
    assert [name for name in names if f"`{name}`" not in readme] == []


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in thinwire.__all__:
        assert getattr(thinwire, name).__doc__
        assert re.search(rf"`{name}[`(]", page), name


def test_generated_pages_are_fresh():
    def output(*arguments):  # in a new process, where no test has registered a stage
        return subprocess.check_output([sys.executable, "-m", *arguments], text=True)

    assert (ROOT / "docs/stages.md").read_text() == output("thinwire.graphs.describe"), "make docs"
    schema = json.loads(output("thinwire", "stages", "--schema"))
    assert json.loads((ROOT / "docs/graph.schema.json").read_text()) == schema, "make docs"
