"""Reading and checking graph files."""

import json

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from thinwire.graphs.loading.shipped import shipped_graphs
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.schema import graph_schema
from thinwire.stages.errors import GraphError, ThinwireError

GOOD = """\
version: 1
parts:
  handset:
    - framer: {step_ms: 20}
    - plp
    - lsp
    - vq_encoder
  link:
    - channel: {ber: 1e-3}
  recognizer:
    - vq_decoder
    - dtw: {words: [no, on, off, null, 007]}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load_text(text, encoding="utf-8", **options):
        (tmp_path / "g.yaml").write_bytes(text.encode(encoding))
        return load_plan("g.yaml", **options)

    return load_text


@pytest.fixture
def mistakes(load):
    def lines(text, **options):
        with pytest.raises(ThinwireError) as caught:
            load(text, **options)
        return str(caught.value).splitlines()

    return lines


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_numbers_are_numbers_and_words_are_words_in_any_encoding(load, encoding, line_end):
    nodes = load(GOOD.replace("\n", line_end), encoding).nodes
    assert nodes["channel"].values["ber"] == 0.001
    assert nodes["dtw"].values["words"] == ("no", "on", "off", "null", "007")


def test_all_mistakes_come_at_once_with_line_and_suggestion(mistakes):
    assert mistakes("""\
version: 1
modle: thesis
parts:
  handset:
    - resampler
    - plp
    - framr
    - cepstrum:
        cout: 7
        lifter: -1
        lifter: 2
    - plp
""") == [
        "g.yaml:2: unknown key 'modle'; did you mean 'model'?",
        "g.yaml:6: plp: takes frames, but 'resampler' gives audio at 8000 Hz",
        "g.yaml:7: unknown stage 'framr'; did you mean 'framer'? "
        "(a stage of your own needs --plugin FILE.py)",
        "g.yaml:9: cepstrum.cout: unknown key; did you mean 'count'?",
        "g.yaml:10: cepstrum.lifter: should be greater than or equal to 0, not '-1'",
        "g.yaml:11: duplicate key 'lifter', first on line 10",
        "g.yaml:12: the id 'plp' is taken; give this stage its own 'id'",
    ]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("- plp", "- plp: {input: lsp}", "cycle: "),
        ("- plp", "- plp: {input: frame}", "5: plp: part 'handset' has no input 'frame'; did you"),
        ("- vq_decoder", "- vq_decoder: {input: lsp}", "has no input 'lsp'"),
        ("- lsp", "- lsp\n    - cepstrum: {input: plp}", "6: lsp: nothing reads it"),
        ("- lsp", "- lsp: {input: [plp, plp]}", "join branches with 'concat'"),
        ("    - plp", "\t- plp", "g.yaml:5: a tab indents this line"),
        ("- plp", "- plp:\n      order: 5", "g.yaml:5: write a stage as"),
        ("20}", "20", "not valid YAML"),
        ("20}", ".nan}", "framer.step_ms: should be a valid number"),
        ("20}", "nan}", "framer.step_ms: should be a finite number"),
        ("version: 1", "version: 2", "graph version 2 needs a newer Thinwire"),
        ("version: 1", "", "no version"),
        ("version: 1", "version: 1\nmodel: gone.model", "g.yaml:2: gone.model: no such model"),
        ("version: 1", "version: 1\nextends: g.yaml", "extends itself"),
        ("version: 1", "version: 1\ntransports: {handset: queue}", "no part that another leads"),
        ("version: 1", "version: 1\ntransports: {link: http://x}", "should be queue or a carrier"),
        ("version: 1", "version: 1\nsource: mic", "should be stdin, microphone or {file"),
        ("version: 1", "version: 1\ntraining: {copys: 2}", "did you mean 'copies'?"),
        ("version: 1", "version: 1\ntraining: {augment: [revrb]}", "did you mean 'reverb'?"),
        ("version: 1", "version: 1\ntraining: {vary: {plp.warp: [1, 9]}}", "plp.warp: should be"),
        ("- lsp", "- !!python/object/apply:os.getcwd []", "write a stage as"),
    ],
)
def test_a_mistake_is_named(mistakes, old, new, expected):
    assert expected in "\n".join(mistakes(GOOD.replace(old, new)))


def test_a_code_page_is_refused_by_line(mistakes):
    assert mistakes(GOOD + "# é", encoding="cp1252") == [
        "g.yaml:13: not UTF-8 or UTF-16 text; save it as UTF-8"
    ]


ALIASES = "a0: &a0 [x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)
)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (GOOD + "#" * 300_000, "262,144 bytes"),
        ("a: " + "[" * 100_000, "16 levels"),
        ("a: &a [*a]", "16 levels"),
        (ALIASES, "20,000 values"),
        ("version: 1\nparts: {p: [" + "lsp, " * 201 + "]}", "200 stages"),
    ],
    ids=["size", "nesting", "recursion", "aliases", "stages"],
)
def test_limits(mistakes, text, limit):
    assert f"the limit of {limit}" in mistakes(text)[0]


@settings(max_examples=150)
@given(
    st.integers(0, len(GOOD)),
    st.integers(0, 12),
    st.text("-:{}[],&*!|>'\"#\n\t ?<a1\0", max_size=4),
)
def test_a_mangled_file_raises_only_our_error(load, position, removed, added):
    try:
        plan = load(GOOD[:position] + added + GOOD[position + removed :])
    except ThinwireError as error:
        assert str(error).startswith("g.yaml")
    else:
        assert plan.nodes


def test_extends_replaces_parts_and_paths_start_at_their_own_file(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base/a.yaml").write_text(
        GOOD.replace("- framer", "- noise: {path: n}\n    - framer")
    )
    (tmp_path / "b.yaml").write_text(
        "version: 1\nextends: base/a.yaml\nparts: {recognizer: [vq_decoder]}\n"
        "set: {plp.order: 8, channel.enabled: false}\nsource: {file: x.wav}"
    )
    plan = load_plan(tmp_path / "b.yaml", settings={"framer.step_ms": 10})
    assert list(plan.nodes) == ["noise", "framer", "plp", "lsp", "vq_encoder", "vq_decoder"]
    assert str(plan.format_of("vq_decoder")) == "lsp (8) at 100/s"
    assert plan.nodes["noise"].values["path"] == tmp_path / "base/n"
    assert plan.spec.source == tmp_path / "x.wav"


def test_a_wrong_setting_names_the_option():
    with pytest.raises(GraphError, match=r"--set chanel\.loss: no stage 'chanel'; did you mean"):
        load_plan("thesis", settings={"chanel.loss": 0.1})


@pytest.mark.parametrize("name", shipped_graphs())
def test_shipped_graphs_load_and_match_the_schema(name):
    assert load_plan(name).nodes
    jsonschema.validate(yaml.safe_load(shipped_graphs()[name].read_text()), graph_schema())


@pytest.mark.parametrize("entry", ["framr", {"plp": {"order": 0}}, {"plp": {"ordr": 5}}])
def test_the_schema_refuses_mistakes(entry):
    validator = jsonschema.Draft202012Validator(json.loads(json.dumps(graph_schema())))
    assert validator.is_valid({"version": 1, "parts": {"p": ["framer", {"plp": {"order": 5}}]}})
    assert not validator.is_valid({"version": 1, "parts": {"p": [entry]}})


def test_a_lexicon_set_from_outside_replaces_the_graphs_words_and_takes_the_blame(tmp_path):
    (lexicon := tmp_path / "mine.dic").write_text("nun N AH N\n")
    settings = {"search.lexicon": str(lexicon)}
    assert load_plan(settings=settings).format_of("search").detail == ("nun",)
    both = load_plan(settings=settings | {"search.words": "nun,one"})
    assert both.format_of("search").detail == ("nun", "one")
    with pytest.raises(GraphError, match=r"^--set search\.lexicon: .*gone\.dic"):
        load_plan(settings={"search.lexicon": str(tmp_path / "gone.dic")})
