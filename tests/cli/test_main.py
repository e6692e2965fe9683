import io
import json
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.commands import THINWIRE
from tests.support.speech import CLIPS
from thinwire.cli.main import run
from thinwire.cli.results import json_line
from thinwire.graphs.loading.shipped import shipped_models

CLIP = CLIPS / "seven/rms.flac"


@pytest.fixture
def thinwire(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in a folder that has a file of each kind."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(CLIP, "a.flac")
    shutil.copy(shipped_models()["thesis"], "m.model")
    Path("base.yaml").write_text("version: 1\nextends: thesis\nmodel: m.model\n")
    Path("g.yaml").write_text("version: 1\nextends: base.yaml\nsink: {file: m.model}\n")
    Path("list.csv").write_text("path,text\na.flac,seven\n")
    Path("link").symlink_to("a.flac")

    def call(line, status=0):
        assert run(line.split()) == status
        return capsys.readouterr()

    return call


def test_each_command_s_summary_fits_its_line(thinwire):
    lines = thinwire("--help").out.partition("Commands:\n")[2].splitlines()
    assert len(lines) > 10
    assert [line for line in lines if line.endswith("...") or line.startswith("   ")] == []
    assert "Commands:" in thinwire("", status=2).out


@pytest.mark.parametrize(
    "line", ["recognise", "recognize", "recognize a --jsn", "encode a", "check --set x"]
)
def test_a_wrong_command_line_gets_one_line(thinwire, line):
    (error,) = thinwire(line, status=2).err.splitlines()
    assert error.startswith("error: ")
    assert error.endswith(" --help')")


@pytest.mark.parametrize(
    "line",
    [
        *(f"train list.csv --graph g.yaml -o {f}" for f in ("list.csv", "link", "base.yaml")),
        *(f"encode a.flac --graph g.yaml -o {f}" for f in ("link", "g.yaml", "m.model")),
        "run g.yaml",
    ],
)
def test_no_output_replaces_an_input(thinwire, line):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "it is one of the inputs" in thinwire(line, status=1).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("encode a.flac --graph thesis -o new/", "new/: cannot write: it is a folder"),
        ("encode a.flac --graph thesis -o a.flac/x", "cannot write: Not a directory"),
        ("encode a.flac --graph thesis -o " + "x" * 300, "cannot write: File name too long"),
        ("check " + "x" * 300, "no graph called"),
        ("check ~draft.yaml", "~draft.yaml: no such graph file"),
        ("check thesis.yaml", "the shipped one is plain 'thesis'"),
        ("check thesis --set channel.loss=", "error: --set channel.loss: needs a value"),
        ("recognize a.flac --set gain.db=-30", "--set gain.db: 'gain' runs only in training"),
    ],
)
def test_a_mistake_is_named(thinwire, line, message):
    assert message in thinwire(line, status=1).err


def test_check_has_the_default_graph_and_a_list_can_be_emptied(thinwire):
    assert thinwire("check --set search.words=").out == thinwire("check digits").out


def test_a_model_of_a_graph_file_asks_for_that_file(thinwire):
    thinwire("train list.csv --graph g.yaml --set vq_encoder.bits=2 -o own.model")
    error = thinwire("recognize a.flac --model own.model", status=1).err
    assert error == "error: own.model was trained with g.yaml; give that file as --graph\n"
    Path("e.yaml").write_text("version: 1\nmodel: own.model\ntest: list.csv\n")
    assert "e.yaml:2: the model was trained with g.yaml" in thinwire("sweep e.yaml", status=1).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "extends: thesis\nset:\n\u00a0\u00a0channel.loss: 0",
            "x.yaml:4: a no-break or wide space",
        ),
        ("extends:\u00a0thesis", "x.yaml:2: a no-break or wide space"),
        ("parts: {a: [framer, {plp: {order:5}}]}", "'order:5' needs a space after its colon"),
        ("extends: thesis\n---", "expected a single document"),
        ("extends: thesis\nparts: {recogniser: [dtw]}", "did you mean 'recognizer'?"),
        ("extends:\nparts: {a: [{framer: {id: , input: }}]}", "x.yaml:3: id '' may hold"),
    ],
)
def test_a_slip_in_a_graph_file_is_named(thinwire, text, message):
    Path("x.yaml").write_text(f"version: 1\n{text}\n", "utf-8")
    (error,) = thinwire("check x.yaml", status=1).err.splitlines()
    assert message in error


def test_a_sweep_refuses_an_axis_that_would_do_nothing(thinwire):
    Path("e.yaml").write_text("version: 1\ntest: list.csv\ngrid: {gain.db: [0, -30]}\n")
    assert "e.yaml:3: 'gain' runs only in training" in thinwire("sweep e.yaml", status=1).err


def test_a_sweep_keeps_a_results_file_that_is_not_its_own(thinwire):
    shutil.copy("list.csv", "results.csv")
    Path("e.yaml").write_text("version: 1\ngraph: thesis\ntest: results.csv\n")
    assert "not a sweep's results" in thinwire("sweep e.yaml -o .", status=1).err
    assert Path("results.csv").read_text() == Path("list.csv").read_text()


def test_training_other_words_on_the_default_graph_points_to_commands(thinwire, caplog):
    Path("list.csv").write_text("path,text\na.flac,licht\n")
    thinwire("train list.csv -o own.model", status=1)
    assert "add --graph commands" in caplog.text


def test_the_version_is_shown_even_from_a_checkout(thinwire):
    assert thinwire("--version").out.startswith("thinwire")


def test_a_file_hidden_by_a_shipped_name_is_pointed_out(thinwire, caplog):
    Path("thesis").touch()
    thinwire("check thesis")
    assert "write ./thesis" in caplog.text


def test_align_takes_numerals(thinwire):
    assert thinwire("align a.flac 7").out.split()[2:] == ["seven"]


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "ascii", "gbk"])
def test_json_is_utf_8_in_any_locale(encoding):
    line = json_line(["é开"], io.TextIOWrapper(io.BytesIO(), encoding))
    assert json.loads(line.encode(encoding).decode()) == ["é开"]


def in_shell(redirection, *arguments, cwd=None):
    script = f'PYTHONIOENCODING=ascii "$@" {redirection}'
    command = ["sh", "-c", script, "sh", *THINWIRE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=240)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_gets_one_line():
    done = in_shell("> /dev/full", "check", "mfcc")
    assert (done.returncode, done.stderr) == (1, "error: No space left on device\n")


def test_a_closed_log_and_a_narrow_locale_stop_nothing(tmp_path):
    (tmp_path / "m.csv").write_text(f"path,text\n{CLIP},七\n", "utf-8")
    done = in_shell("2>&-", "evaluate", "m.csv", "--graph", "thesis", "--details", cwd=tmp_path)
    assert done.returncode == 0
    assert done.stdout.startswith("recordings")
    assert "\n\\u4e03" in done.stdout
