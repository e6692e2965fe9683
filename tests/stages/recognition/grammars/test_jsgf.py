"""What a grammar allows, and what is said of one that has a mistake."""

import re
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.phones import hear, hear_file, search_with
from thinwire.stages.errors import InputError, ThinwireError

WORDS = {"g": "go", "s": "stop", "l": "left"}


def expansions(inner):
    """Each is JSGF, with the regular expression that means the same of the words' initials."""
    pairs = st.tuples(inner, inner)
    return st.one_of(
        pairs.map(lambda p: (f"{p[0][0]} {p[1][0]}", f"{p[0][1]}{p[1][1]}")),
        pairs.map(lambda p: (f"(/2/ {p[0][0]} | /1/ {p[1][0]})", f"(?:{p[0][1]}|{p[1][1]})")),
        inner.map(lambda e: (f"[{e[0]}]", f"(?:{e[1]})?")),
        inner.map(lambda e: (f"({e[0]})+", f"(?:{e[1]})+")),
        inner.map(lambda e: (f"({e[0]})* {{slot}}", f"(?:{e[1]})*")),
    )


@given(st.recursive(st.sampled_from([(w, c) for c, w in WORDS.items()]), expansions, max_leaves=5))
def test_a_grammar_allows_what_its_regular_expression_does(expansion):
    rule, pattern = expansion
    stage = search_with(f"public <all> = {rule};", threshold=0.95)
    for initials in (p for length in (1, 2, 3) for p in product(WORDS, repeat=length)):
        said = " ".join(WORDS[initial] for initial in initials)
        assert hear(stage, said).text == (said if re.fullmatch(pattern, "".join(initials)) else "")


def test_tags_name_the_words_that_their_items_matched():
    stage = search_with("""#JSGF V1.0 UTF-8 en;
        grammar cafe; /* A comment
        over two lines. */
        public <a> = [please] (<size> {size} <drink> {drink}) {order} [(with <extra>+) {extras}];
        <size> = small | (eight | twelve) ounce;  // One to the line's end.
        <drink> = tea | "iced coffee";
        <extra> = milk | sugar;""")
    assert hear(stage, "please twelve ounce iced coffee with milk sugar").slots == {
        "size": "twelve ounce",
        "drink": "iced coffee",
        "order": "twelve ounce iced coffee",
        "extras": "with milk sugar",
    }
    assert hear(stage, "small tea").slots == {"size": "small", "drink": "tea", "order": "small tea"}


def test_weights_decide_between_words_that_sound_alike():
    assert hear(search_with("public <a> = /1/ two | /5/ too;"), "two").text == "too"
    assert hear(search_with("public <a> = /5/ two | /1/ too;"), "too").text == "two"
    assert hear(search_with("public <a> = /0/ go | /1/ stop;"), "go").text == ""


def test_right_recursion_is_a_loop_through_any_number_of_rules():
    stage = search_with("public <a> = go <b>; <b> = stop | left <a>;")
    assert hear(stage, "go left go left go stop").text == "go left go left go stop"


def test_the_special_rules():
    stage = search_with("public <a> = go <NULL> left | stop <VOID>;")
    assert [hear(stage, said).text for said in ("go left", "stop")] == ["go left", ""]


def test_imports_are_found_beside_the_file_and_among_those_shipped(tmp_path):
    (tmp_path / "farm").mkdir()
    (tmp_path / "farm/stock.gram").write_text("grammar farm.stock; public <kind> = sheep | goats;")
    (tmp_path / "count.jsgf").write_text(
        "import <farm.stock.*>; import <thinwire.numbers.whole>;\n"
        "public <count> = <whole> {count} <stock.kind> {kind};"
    )
    result = hear_file(tmp_path / "count.jsgf", "two hundred and six goats", numerals=True)
    assert (result.text, result.slots) == ("206 goats", {"count": "206", "kind": "goats"})


DOUBLING = "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;\n" for n in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<b> = go;\npublic <a> = (go | stop;", r":2: expected '\)' for the '\(' at .*:2"),
        ("public <a> = go\n<b> = stop;", ":1: <a> has no ';'"),
        ("\n\npublic <a> = <sise>;\n<size> = big;", ":3: there is no rule <sise>; .*size"),
        ("public <a> = go;\n<a> = stop;", ":2: <a> is already defined"),
        ("public <a> = go | | stop;", ":1: expected a word"),
        ("public <a> = /-1/ go | /2/ stop;", ":1: the weight /-1/"),
        ("public <a> = go;\n/* stop", ":2: this '/\\*' is never closed"),
        ("public <a> = go {};", ":1: a tag needs"),
        ("<a> = go;", "no rule is public"),
        ("import <absent.*>;\npublic <a> = go;", ":1: cannot import 'absent'"),
        ("public <a> = go;\npublic <b> = <b> go | stop;", ":2: <b> is used inside itself"),
        ("public <a> = go <a> stop | left;", ":1: <a> is used inside itself"),
        ("public <a> = go <b>;\n<b> = stop <a>;", ":[12]: <[ab]> can never end"),
        ("public <a> = " + "(" * 5000 + "go" + ")" * 5000 + ";", "nested too deeply"),
        (f"public <a> = <r0>;\n{DOUBLING}<r40> = go;", r":\d+: the grammar is too large"),
        ("public <a> = (go | stop)* go" + " (go | stop)" * 30 + ";", "too large"),
        ("go\n\u505c\u6b62", ":2: '\u505c\u6b62' is not in English letters"),
        ("go\nturn [left]", r":2: '\[' means nothing in a list"),
        ("go\npress # to end", ":2: write 'hash' if"),
        ("# Only a comment.\n", "nothing to say"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        search_with(text)


@given(st.text('<>()[]{}|*+=;/" \n1ab', max_size=30))
def test_any_text_gives_a_grammar_or_a_clear_error(text):
    try:
        grammar = search_with(f"<b> = go; public <a> = {text};").next_grammar
    except ThinwireError as error:
        assert str(error).startswith("grammar:")
    else:
        assert grammar.words
