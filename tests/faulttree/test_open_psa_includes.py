"""Includes in Open-PSA files: each is read in its place, by the rules of XInclude."""

import pytest

import relsym as rs
from relsym import limits
from tests.support.systems import close
from tests.support.trees import event, gate, read, ref, x

EVENTS = event("A", 0.01), event("B", 0.01), event("P", 0.1)


def include(href, **attributes):
    return x("xi:include", href=href, **attributes)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("tag", [include("p.xml"), x("include", file="p.xml"), include("via.xml")])
def test_a_file_counts_wherever_it_is_included(tmp_path, tag):
    write(tmp_path, {"p.xml": ref("P"), "via.xml": include("p.xml")})
    top = gate("T", x("and", x("or", ref("A"), tag), x("or", ref("B"), tag)))
    assert read(tmp_path, top, *EVENTS).probability() == close(0.10009)


def test_an_expression_that_is_included_twice(tmp_path):
    write(tmp_path, {"q.xml": x("float", value=0.5)})
    square = event("a", x("mul", include("q.xml"), include("q.xml")))
    assert read(tmp_path, gate("T", ref("a")), square).probability() == 0.25


def test_definitions_that_are_included_twice(tmp_path):
    write(tmp_path, {"train.xml": x("opsa-mef", gate("fails", ref("pump")), event("pump", 0.1))})

    def trains(**role):
        return [x("define-component", include("train.xml"), name=name, **role) for name in "AB"]

    top = gate("T", x("and", ref("A.fails", "B.fails")))
    assert read(tmp_path, top, *trains(role="private")).probability() == close(0.01)
    assert read(tmp_path, *trains()).probability() == close(0.1)


BASE = {"xml:base": "sub/"}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (include("p.xml", **BASE), "P"),
        (x("or", include("p.xml"), **BASE), "P"),
        (x("or", include("../p.xml", **{"xml:base": "deep/any.xml"}), **BASE), "P"),
        (x("and", x("or", x("constant", value="true"), **BASE), include("p.xml")), "A"),
        (include("sub/via.xml"), "P"),
        (include("my%20p%C3%A9.xml"), "B"),
        (include("my pé.xml"), "B"),
        (x("include", file="my%20.xml"), "P"),
        (x("xi:include", x("xi:fallback", include("p.xml")), href="none.xml"), "A"),
        (x("xi:include", x("xi:fallback", include("none.xml")), href="p.xml"), "A"),
    ],
)
def test_the_file_that_an_include_names(tmp_path, formula, expected):
    write(tmp_path, {"p.xml": ref("A"), "my pé.xml": ref("B"), "my%20.xml": ref("P")})
    write(tmp_path, {"sub/p.xml": ref("P"), "sub/via.xml": include("p.xml")})
    assert read(tmp_path, gate("T", formula), *EVENTS).cut_sets() == [{expected}]


@pytest.mark.parametrize(
    ("tag", "cause"),
    [
        (include("loop.xml"), "inclusion loop"),
        (x("include", file="tree.xml"), "inclusion loop"),
        (include("p.xml#part"), "whole of an XML file"),
        (include("p.xml", xpointer="xpointer(/opsa-mef/*)"), "selects nothing"),
        (include("p.xml", **{"xml:base": "../"}), "own folder"),
        (include("%2E%2E/p.xml"), "own folder"),
        (include("p%00.xml"), "own folder"),
        (include("//["), "not a valid URI"),
        (include("text.xml"), "has the text 'B'"),
    ],
)
def test_an_include_that_is_refused(tmp_path, tag, cause):
    write(tmp_path, {"p.xml": ref("P"), "model/p.xml": ref("P"), "model/text.xml": x("or", "B")})
    write(tmp_path, {"model/loop.xml": x("or", ref("B"), include("loop.xml"))})
    with pytest.raises(rs.RelsymError, match=cause):
        read(tmp_path / "model", gate("T", x("or", ref("A"), tag)), *EVENTS)


def test_includes_that_double_at_each_level_are_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_INCLUDES", 100)
    write(tmp_path, {f"{i}.xml": x("or", include(f"{i + 1}.xml") * 2) for i in range(30)})
    write(tmp_path, {"30.xml": ref("P")})
    with pytest.raises(rs.LimitError, match="100 includes"):
        read(tmp_path, gate("T", include("0.xml")), *EVENTS)
