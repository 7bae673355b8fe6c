"""The manual's links, its reference and the messages that it quotes, against the code."""

import ast
import re
import runpy
from argparse import ArgumentParser

import pytest
from manual import PAGES, prose, shown_as
from support import ROOT

TROUBLE = ROOT / "docs/troubleshooting.md"


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target.name}#{anchor}"


def test_the_readme_links_every_page():
    assert set(PAGES[1:]) <= {target for target, _ in links(PAGES[0])}


@pytest.fixture(scope="module")
def maker():
    return runpy.run_path(str(ROOT / "tools/make_reference.py"))


def test_the_reference_is_up_to_date(maker):
    for path, text in maker["pages"]().items():
        assert path.read_text("utf-8") == text, "Run `python tools/make_reference.py`."


def test_a_key_without_a_description_is_refused(maker):
    def call(described=1, forgotten=2):
        """A call.

        Args:
            described: It is.
        """

    call.__module__ = "mmseg_a2gnn.example"
    with pytest.raises(LookupError, match="`forgotten` of call"):
        maker["describe"]("call", call)


def test_a_labelling_part_without_a_section_is_refused(maker):
    part = type("Stray", (), dict(__module__="mmseg_a2gnn.models.refiners.stray"))
    with pytest.raises(LookupError, match="No section takes Stray"):
        maker["section_of"](part)


def test_a_list_that_may_be_empty_is_not_called_required(maker):
    parser = ArgumentParser(description="fetch")
    parser.add_argument("ids", nargs="*", help="which")
    assert "| `[IDS ...]` |  | Which. |" in maker["describe_command"]("fetch", parser)[2]


@pytest.fixture(scope="module")
def nodes():
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "mmseg_a2gnn").rglob("*.py"))
    return [node for tree in trees for node in ast.walk(tree)]


def quoted(head):
    """The code spans in the first column of the tables that have this heading."""
    tables = re.findall(rf"^\| {head} \|.*\n((?:\|.*\n)+)", prose(TROUBLE), re.M)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    return [words for cell in cells for words in re.findall("`(.*?)`", cell)]


def test_quoted_messages_are_in_the_code(nodes):
    texts = [(ROOT / "tools/_env.sh").read_text("utf-8")]
    docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.JoinedStr):
            texts.append(
                "".join(p.value if isinstance(p, ast.Constant) else "?" for p in node.values)
            )
        elif isinstance(node, ast.Constant) and id(node) not in docstrings:
            texts.append(str(node.value))
    source, messages = "\n".join(texts), quoted("message")
    assert len(messages) > 30
    assert not [words for words in messages if not re.search(shown_as(words), source)]


def test_the_kinds_of_error_are_those_of_the_code(nodes):
    kinds = {"unreadable file"}  # of an Unreadable that names none
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        name = ast.unparse(call.func)
        given = call.args[1:] if name == "Unreadable" else call.args[:1] * name.endswith(".error")
        if name == "Problem" and ast.unparse(call.args[0]) == "'error'":
            given = [kind for kind in call.args[1:2] if ast.unparse(kind) != "'refused'"]
        for kind in given:
            choices = [kind.body, kind.orelse] if isinstance(kind, ast.IfExp) else [kind]
            kinds |= {choice.value for choice in choices if isinstance(choice, ast.Constant)}
    assert set(quoted("kind")) == kinds
