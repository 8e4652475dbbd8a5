"""The lexer that cuts Galileo text into statements of words, for ``definitions``.

A value is parsed by recursive descent: numbers and parameters, with + - * / ^ and brackets.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import sympy as sp
from sympy import Expr

from relsym import limits
from relsym.errors import InputError, LimitError
from relsym.faulttree.model import FileLine, number, symbol, undefined
from relsym.faulttree.text import Text
from relsym.numeric.inputs import shown

_TOKEN = re.compile(
    r"""(?P<blank>[\s\ufeff\u200b]+|(?://|\#)[^\n]*|/\*.*?\*/)
    |(?P<end>;)
    |"(?P<quoted>[^"\n]*)"|[“„](?P<typeset>[^“”"\n]*)[”“]
    |(?P<bare>=|(?:<=|[^\s;="“”„/]|/(?![/*]))++)
    |(?P<open>.)""",
    re.VERBOSE | re.DOTALL,
)

MOST_WORDS = 10 * limits.UNITS
"""The most words in one file."""


class Word(NamedTuple):
    text: str
    is_quoted: bool
    place: FileLine

    @property
    def keyword(self) -> str:
        """The word as a keyword or a sign, which is never quoted."""
        return "" if self.is_quoted else self.text.lower()


def statements(text: Text) -> Iterator[list[Word]]:
    """Each ends with a semicolon, and may take any number of lines. ``=`` is a word by itself."""
    place, count = FileLine(text.file, 1), 0
    words: list[Word] = []
    for token in _TOKEN.finditer(text.text):
        kind = str(token.lastgroup)
        if (count := count + (kind != "blank" or not token[0].isspace())) > MOST_WORDS:
            raise LimitError(f"{place}: the file is past the limit of {MOST_WORDS:,} words")
        if kind == "blank":
            if lines := token[0].count("\n"):
                place = FileLine(text.file, place.line + lines)
        elif kind == "open":
            what = "comment" if token[0] == "/" else "quotation mark"
            raise place.error(f"this {what} is never closed")
        elif kind != "end":
            words.append(Word(token[kind], kind != "bare", place))
        elif words:
            yield words
            words = []
    if words:
        raise words[0].place.error(
            f"the statement that begins with {shown(words[0].text)} has no semicolon at its end; "
            "the file is cut short, or is neither Galileo nor Open-PSA XML"
        )


SIGNS = tuple("+-*/^")
NAME = re.compile(r"[^\W\d]\w*")
_VALUE_TOKEN = re.compile(rf"[\d.][\d.,]*(?:[eE][+-]?\d+)?|{NAME.pattern}|\*\*|\S")

_LONGEST, _DEEPEST, _MOST_POWER, _MOST_BITS = 2000, 20, 100, 10_000
"""The characters of a value, its nesting, an exponent, and the bits of a number in it."""


def value(text: str, parameters: Collection[str], place: FileLine, what: str) -> Expr:
    if len(text) > _LONGEST:
        raise LimitError(f"{place}: {what} is past the limit of {_LONGEST:,} characters")
    return _ValueParser(text.replace("−", "-"), parameters, place, what).parse()


class _ValueParser:
    def __init__(self, text: str, parameters: Collection[str], place: FileLine, what: str) -> None:
        self._text, self._parameters, self._place, self._what = text, parameters, place, what
        self._rest = ["", *reversed(_VALUE_TOKEN.findall(text))]

    def _error(self, cause: str) -> InputError:
        return self._place.error(f"{self._what} is {shown(self._text)}, {cause}")

    def _unexpected(self, token: str) -> InputError:
        return self._error(f"where {shown(token)} is out of place" if token else "which ends early")

    def _past(self, limit: str) -> LimitError:
        return LimitError(f"{self._place}: {self._what} is past the limit of {limit}")

    def _takes(self, *signs: str) -> str:
        return self._rest.pop() if self._rest[-1] in signs else ""

    def parse(self) -> Expr:
        result = self._sum(0)
        if self._rest[-1]:
            raise self._unexpected(self._rest[-1])
        return result

    def _sum(self, depth: int) -> Expr:
        total = self._product(depth)
        while sign := self._takes("+", "-"):
            term = self._product(depth)
            total = self._bounded(total + term if sign == "+" else total - term)
        return total

    def _product(self, depth: int) -> Expr:
        product = self._factor(depth)
        while sign := self._takes("*", "/"):
            factor = self._factor(depth)
            product = self._bounded(product * factor if sign == "*" else product / factor)
        return product

    def _factor(self, depth: int) -> Expr:
        if depth > _DEEPEST:
            raise self._past(f"{_DEEPEST} levels of nesting")
        if sign := self._takes("+", "-"):
            return self._factor(depth + 1) * (1 if sign == "+" else -1)
        base = self._atom(depth)
        if not self._takes("^", "**"):
            return base
        if not (power := self._factor(depth + 1)).is_Integer:
            raise self._error("but an exponent must be an integer")
        if abs(power) > _MOST_POWER:
            raise self._past(f"{_MOST_POWER} for an exponent")
        return self._bounded(base**power)

    def _atom(self, depth: int) -> Expr:
        token = self._rest.pop()
        if token == "(":
            inner = self._sum(depth + 1)
            if not self._takes(")"):
                raise self._unexpected(self._rest[-1])
            return inner
        if NAME.fullmatch(token):
            if token not in self._parameters:
                cause = undefined(token, self._parameters)
                raise self._error(f"but the parameter {cause} (param {token[:40]}; declares it)")
            return symbol(token)
        if not token[:1].isdigit() and token[:1] != ".":
            raise self._unexpected(token)
        return number(token, self._place, self._what)

    def _bounded(self, x: Expr) -> Expr:
        if x.has(sp.zoo, sp.nan):
            raise self._error("which divides by zero")
        if any(max(abs(r.p), r.q).bit_length() > _MOST_BITS for r in x.atoms(sp.Rational)):
            raise self._past(f"{_MOST_BITS:,} bits in a number")
        if _degree(x) > _MOST_POWER:
            raise self._past(f"{_MOST_POWER} for an exponent")
        return x


def _degree(x: Expr) -> int:
    if x.is_Pow:
        return abs(int(x.exp)) * _degree(x.base)
    return max(map(_degree, x.args), default=1)
