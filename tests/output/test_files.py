"""A table is written as open() would write it, and shows no digit that is not sure."""

import csv
import io
import os
import stat
from fractions import Fraction

import pytest

import relsym as rs
from tests.support.systems import E

TABLE = rs.Table([[0.5], [2]], {"row": ["a\rb", "c\r\nd"], "column": ["x"]})
posix = pytest.mark.skipif(os.name != "posix", reason="links and modes are those of POSIX")


def test_lines_end_in_a_newline_alone_and_labels_keep_theirs(tmp_path):
    plain = rs.Table([[0.5]], {"row": ["a"], "column": ["x"]})
    assert plain.to_csv(tmp_path / "a.csv") == "row,column,value\na,x,0.5\n"
    assert (tmp_path / "a.csv").read_bytes() == b"row,column,value\na,x,0.5\n"
    rows = list(csv.reader(io.StringIO(TABLE.to_csv(), newline="")))
    assert [row[0] for row in rows] == ["row", "a\rb", "c\r\nd"]


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_and_a_mode_are_kept(tmp_path, link):
    target, name = tmp_path / "kept.csv", tmp_path / "link.csv"
    target.write_text("old")
    target.chmod(0o640)
    link(target, name)
    text = TABLE.to_csv(name)
    assert target.read_bytes() == text.encode()
    assert (name.samefile(target), stat.S_IMODE(target.stat().st_mode)) == (True, 0o640)
    assert len(list(tmp_path.iterdir())) == 2


@posix
def test_a_link_to_a_file_that_is_yet_to_be_is_followed(tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "new.csv")
    TABLE.to_csv(tmp_path / "link.csv")
    assert (tmp_path / "new.csv").read_text().startswith("row,")


@pytest.mark.parametrize("digits", [8, 25, 60])
def test_only_confirmed_digits_are_shown(digits):
    table = rs.Study(E(1), [rs.Hot()]).mref(digits=digits)
    two_thirds = "0." + "6" * (digits - 1) + "7"
    assert table.to_csv().splitlines()[-1].split(",")[-1] == two_thirds
    assert "6" * (digits + 1) not in repr(table) + table.to_latex(figures=90)
    pair = rs.series(E(1).named("a"), rs.Fixed(reliability=Fraction(2, 3)).named("b"))
    assert f"a,{two_thirds}\n" in pair.importances(0, digits=digits).to_csv()
