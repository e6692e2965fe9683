"""The manual's examples work, its links lead somewhere, and its generated parts are fresh.

The language of a fenced block says what the tests do with it:

- `sh` is run. The blocks of a page run in order, in one folder that holds the example recordings.
- `output` must follow a `sh` block, and must equal what that block writes to standard output.
- `yaml` or `python` is saved under the file name in its first line, if that is a comment with one.
- `console` is run only if it shows output below a command that begins with `$ thinwire`. A server
  keeps running for the rest of the page, and what it shows is its line `listening on`.

In any output, `...` stands for text that varies or is left out.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack

import pytest

import thinwire
from tests.support.commands import quick_thinwire
from tests.support.commands import thinwire as run_thinwire
from tests.support.network import Process
from tests.support.radio import mosquitto, unused_port
from tests.support.speech import CLIPS, ROOT
from thinwire.cli import commands

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# A command goes on in indented lines. The other lines before the next prompt are its output.
PROMPT = re.compile(r"^\$ (.*\n(?: .*\n)*)((?:[^$].*\n)*)", re.MULTILINE)
LOOPBACK_PORT = re.compile(r"(?<=127\.0\.0\.1:)\d+")
SERVERS = {"serve", "station", "channel", "explore"}
MQTT_PORT = "1883"


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def matches(shown, printed):
    pattern = ".*".join(map(re.escape, shown.split("...")))
    return re.fullmatch(pattern, printed, re.DOTALL) is not None


def dialogues(page):
    """The `console` blocks that show output, each as pairs of a command and its output."""
    blocks = [text for language, text in BLOCK.findall(page.read_text()) if language == "console"]
    return [steps for steps in map(PROMPT.findall, blocks) if any(shown for _, shown in steps)]


@pytest.fixture
def folder(tmp_path):
    """The example recordings, copied as the manual's first page tells its reader to."""
    shutil.copytree(CLIPS, tmp_path / "clips")
    shutil.copy(ROOT / "thinwire/cli/demo-sentence.flac", tmp_path / "talk.wav")
    shutil.copy(ROOT / "thinwire/cli/demo.flac", tmp_path / "digits.wav")
    return tmp_path


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("four\n", "four\n", True),
        ("four\n", "four\nsix\n", False),
        ("0.5\n", "015\n", False),
        ("took ... s\n", "took 1.2 s\n", True),
        ("...\nlast\n", "one\ntwo\nlast\n", True),
        ("...\nlast\n", "last\none\n", False),
    ],
)
def test_only_dots_let_output_vary(shown, printed, expected):
    assert matches(shown, printed) == expected


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(sh|output)", p.read_text())], ids=page_name
)
def test_the_commands_run_and_print_what_the_page_shows(page, folder):
    programs = {"python": [sys.executable], "thinwire": quick_thinwire()}
    prelude = "".join(f'{name}() {{ {shlex.join(run)} "$@"; }}\n' for name, run in programs.items())
    printed = None
    for language, text in BLOCK.findall(page.read_text()):
        if language == "sh":
            done = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", prelude + text],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, f"{text}\n{done.stderr}"
            printed = done.stdout
            continue
        if language == "output":
            assert printed is not None, f"no sh block comes directly before:\n{text}"
            assert matches(text, printed), f"the page shows:\n{text}\nbut it printed:\n{printed}"
        elif named := re.match(r"# ([\w-]+\.(?:py|yaml))\n", text):
            (folder / named[1]).write_text(text)
        printed = None


@pytest.mark.parametrize("page", [p for p in PAGES if dialogues(p)], ids=page_name)
def test_servers_and_their_clients_print_what_the_page_shows(page, folder):
    steps = [step for dialogue in dialogues(page) for step in dialogue]
    ports = defaultdict(unused_port)  # The page's own ports may be in use on this machine.

    def on_free_ports(text):
        return LOOPBACK_PORT.sub(lambda port: str(ports[port[0]]), text)

    with ExitStack() as running:
        if any("mqtt://" in command for command, _ in steps):
            if not shutil.which("mosquitto"):
                pytest.skip("mosquitto is absent")
            running.enter_context(mosquitto(folder, ports[MQTT_PORT]))
        for command, shown in (map(on_free_ports, step) for step in steps):
            program, *arguments = shlex.split(command.replace("\\\n", ""))
            assert program == "thinwire", f"cannot check the output of {command}"
            if arguments[0] in SERVERS:
                no_browser = {**os.environ, "BROWSER": "true"}
                server = running.enter_context(Process(*arguments, cwd=folder, env=no_browser))
                printed = f"listening on {server.url}\n"
            else:
                printed = run_thinwire(*arguments, cwd=folder).stdout
            assert not shown or matches(shown, printed), f"{command}printed:\n{printed}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        path, _, anchor = target.partition("#")
        file = page.parent / path if path else page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file), target


def test_the_source_names_only_pages_that_exist():
    folders = ("benchmarks", "experiments", "graphs", "handset", "stages", "thinwire", "transports")
    sources = [path for name in folders for path in (ROOT / name).rglob("*.*")]
    sources = [path for path in sources if path.suffix in {".py", ".yaml", ".c", ".h"}]
    for source in [ROOT / "Makefile", *sources]:
        for page in re.findall(r"\bdocs/[\w/-]+\.md", source.read_text(encoding="utf-8")):
            assert (ROOT / page).exists(), f"{source} names {page}"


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
