"""Names, roots and numbers in printed formulas."""

import random
import re

import pytest
import sympy as sp
from matplotlib import font_manager
from sympy import Rational, exp

import relsym as rs
from relsym import t
from relsym.output.escaping import ACCENTS, in_math
from relsym.output.latex.line_breaking import aligned, equation, width
from relsym.output.latex.names import FONTS, name_tex, name_text
from relsym.output.latex.printer import Printer
from tests.support.systems import E, W
from tests.support.tex import compile_cleanly, needs_tex

a, b, x, y = sp.symbols("a b x y", positive=True)
NAMES = [
    (r"\hat{\lambda}", r"\hat{\lambda}", "λ̂"),
    (r"\lambda_{1,2}", r"\lambda_{1,2}", "λ₁,₂"),
    (r"\theta^*", r"\theta^{*}", "θ*"),
    ("theta^*", r"\theta^{*}", "θ*"),
    (r"\bar{x}_1", r"\bar{x}_{1}", "x̄₁"),
    (r"\tilde\mu", r"\tilde{\mu}", "μ̃"),
    ("R^{*}(t)", "R^{*}(t)", "R*(t)"),
    (r"\mathcal{L}", r"\mathcal{L}", "ℒ"),
    ("t_{0.5}", "t_{0.5}", "t₀.₅"),
    ("lambda_1", r"\lambda_{1}", "λ₁"),
    ("lambda1", r"\lambda_{1}", "λ₁"),
    ("λ₁", r"\lambda_{1}", "λ₁"),
    ("MTTF_B", r"\mathrm{MTTF}_{B}", "MTTF_B"),
    (r"\Delta t", r"\Delta t", "Δt"),
    (r"T_{\max}^{(2)}", r"T_{\max}^{(2)}", "Tₘₐₓ⁽²⁾"),
    (r"\mathbf{MW}_{\text{a b}}", r"\mathbf{MW}_{\text{a b}}", "MW_(a b)"),
    (r"\boldsymbol\Omega'", r"\boldsymbol{\Omega}^{\prime }", "Ω′"),
    ("泵_1", r"\text{[U+6CF5]}_{1}", "[U+6CF5]₁"),
]


def compile_body(tmp_path, body):
    path = tmp_path / "formulas.tex"
    preamble = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    path.write_text(f"{preamble}\n{body}\n\\end{{document}}", encoding="utf-8")
    compile_cleanly(path)
    return path.with_suffix(".log").read_text(errors="replace")


@pytest.mark.parametrize(("name", "tex", "text"), NAMES)
def test_a_name_is_mathematics(name, tex, text):
    assert (rs.latex(sp.Symbol(name)), name_text(name)) == (tex, text)


@pytest.mark.parametrize(
    "name",
    [
        *(r"\input{x}", r"\hat{\input}", r"x_{\def}", r"\text{\relax}", r"\hat{x", "x}", r"\hat"),
        *("x^", "x^^41", "a b", "a-b", r"\mathcal{x}", r"\mathbb{R}", r"\hat" * 2000 + " x"),
    ],
    ids=lambda name: name[:20],
)
def test_any_other_name_is_text(name):
    assert name_tex(name) == in_math(name)


def test_a_name_keeps_its_meaning_under_a_power():
    assert rs.latex(sp.Symbol(r"\theta^*") ** 2) == r"\left(\theta^{*}\right)^{2}"
    assert rs.latex(sp.Symbol(r"\lambda\mu") ** 2) == r"(\lambda\mu)^{2}"


def test_the_name_of_a_broken_call_is_text():
    tex = rs.latex(sp.Function(r"\input{x}")(sum(sp.symbols("a:z"))), width=200)
    assert "\\\\\n" in tex
    assert r"\input" not in tex


def random_names(count, seed=1):
    """Names of the grammar, and the same with a piece put in or taken out."""
    rng = random.Random(seed)
    atoms = ["x", "R", "max", r"\lambda", "mu", "ü", "泵", r"\infty", r"\text{a °}", r"\text{%}"]
    signs = ["*", "1", "0.5", ",", " ", "-", "<", "(1)", r"\prime", r"\max", r"\to", r"\dagger"]
    noise = [*"\\{}_^'$%&#~ ()[]°₁\n\x01\u0302", r"\input", r"\end", r"\par", "^^5c", "\\\\"]

    def name(depth, inner=False):
        if depth and rng.random() < 0.6:
            head = rng.choice([*(f"\\{c}" for c in (*ACCENTS, *FONTS)), r"\hat", "", ""])
            text = f"{head}{{{name(depth - 1, inner)}}}"
        else:
            text = rng.choice(atoms + signs * inner)
        for mark in rng.choices("_^'", k=rng.randrange(3) if depth else 0):
            text += mark if mark == "'" else f"{mark}{{{name(depth - 1, True)}}}"
        return text + (name(depth - 1, inner) if depth and rng.random() < 0.2 else "")

    for _ in range(count):
        text = name(rng.randrange(4))
        cut = rng.randrange(len(text) + 1)
        spoilt = text[:cut] + rng.choice(noise) * rng.randrange(2) + text[cut + rng.randrange(2) :]
        yield text if rng.random() < 0.6 else spoilt


def uses(name):
    s, i = sp.Symbol(name), sp.Symbol("i", integer=True)
    indexed = sp.IndexedBase(s)[i]
    return [a**2 * s**2, indexed, indexed**2, sp.Function(name)(s) ** 2, exp(s), sp.gamma(s)]


@needs_tex
def test_no_name_breaks_latex(tmp_path):
    names = [*random_names(300), "", r"\hat{x}_1", r"{\hat{x}_1}_2", *(n for n, *_ in NAMES)]
    rows = [", ".join(map(Printer().tex, uses(name))) for name in names]
    assert not re.search(r"\\(input|end|par)\b|\^\^", "".join(rows))
    compile_body(tmp_path, "\n".join(f"\\setbox0\\hbox{{${row}$}}" for row in rows))


def test_plain_names_are_in_dejavu():
    letters = [name_text(chr(c)) for c in range(0x2200)]
    letters += [name_text(f"x_{chr(c)}^{chr(c)}") for c in range(33, 127)]
    letters += [name_text(rf"\mathcal{{{chr(c)}}}") for c in range(65, 91)]
    used = set("".join([*letters, *map(name_text, random_names(500))]))
    font = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    assert {c for c in used if not font.get_char_index(ord(c))} == set()


@needs_tex
def test_the_width_of_a_name_is_estimated(tmp_path):
    texs = [tex for _, tex, _ in NAMES]
    body = "\n".join(rf"\setbox0\hbox{{${tex}$}}\typeout{{wide \the\wd0}}" for tex in texs)
    widths = re.findall(r"wide ([\d.]+)pt", compile_body(tmp_path, body))
    for tex, real in zip(texs, map(float, widths), strict=True):
        assert 0.93 * real <= width(tex) <= 1.4 * real + 1, tex


ROOT = sp.CRootOf(y**5 + y**2 + y - 1, 0)
WORDS = r"\text{the root in } (0, 1) \text{ of } x^{5} + x^{2} + x - 1"


def test_a_root_is_in_words():
    assert rs.latex(ROOT) == Printer().tex(ROOT) == WORDS
    assert rs.latex(1 - 2 * ROOT) == rf"1 - 2 \left({WORDS}\right)"
    assert rs.latex(sp.log(ROOT)) == rf"\ln\left({WORDS}\right)"
    assert rs.latex(ROOT**2) == rf"\left({WORDS}\right)^{{2}}"
    assert "y^{5} + y^{2} + y - 1" in rs.latex(x * ROOT)
    assert r"near } -0.7 - 0.6 i \text{ of }" in rs.latex(sp.CRootOf(y**3 - y - 1, 1))


@pytest.mark.parametrize(
    ("polynomial", "intervals"),
    [
        (y**5 - 5 * y + 1, ["-2, -1", "0, 1", "1, 2"]),
        (250 * y**3 - 375 * y**2 + 155 * y - 11, ["0, 0.1", "0.6, 0.7", "0.7, 0.8"]),
        (y**5 - 2 * (10 * y - 1) ** 2, ["0, 0.1", "0.1, 0.2", "5, 6"]),
        (10**6 * y**2 - 246000 * y + 15127, ["0.121, 0.122", "0.124, 0.125"]),
        (y**3 - 123456 * y**2 - 1, ["100000, 200000"]),
    ],
)
def test_the_interval_is_short_and_holds_one_root(polynomial, intervals):
    for i, interval in enumerate(intervals):
        root = sp.CRootOf(polynomial, i)
        assert f"({interval})" in rs.latex(root)
        low, high = map(Rational, interval.split(", "))
        assert low < root < high
        assert sp.Poly(polynomial).count_roots(low, high) == 1


@needs_tex
@pytest.mark.parametrize("room", [200, 345])
def test_roots_break_within_the_width(tmp_path, room):
    system = rs.parallel(E(1).named("a"), E(2), E(3))
    mean = rs.mref_formula(system, system.improve(rs.Hot(), on="a"), reduce="a")
    vote = rs.k_out_of_n(3, *[E(1)] * 5)
    survival = rs.sref_formula(vote, vote.improve(rs.Hot()), level=0.9)
    long = sp.CRootOf(sum((1000 + k) * y**k for k in range(1, 12)) - 999, 0)
    formulas = [
        mean,
        survival,
        long,
        1 - a / long,
        sp.sqrt(long),
        2**long,
        exp(-long * t),
        long < a,
    ]
    texs = [rs.latex(formula, "rho", width=room) for formula in formulas]
    assert all("the root in } (0, 1)" in tex and "RootOf" not in tex for tex in texs)
    log = compile_body(
        tmp_path,
        "\n".join(rf"\setbox0\hbox{{$\displaystyle {x}$}}\typeout{{wide \the\wd0}}" for x in texs),
    )
    assert max(map(float, re.findall(r"wide ([\d.]+)pt", log))) <= room


DECAY = exp(-7 * t / 10)


@pytest.mark.parametrize(
    ("expr", "tex"),
    [
        ((1 + 14 * t / 27) * DECAY, r"\left(1 + \frac{14}{27} t\right) e^{-7 t/10}"),
        ((1 + t / 4) * DECAY, r"(1 + 0.25 t) e^{-0.7 t}"),
        (exp(-t / 2) / 4, r"0.25 e^{-0.5 t}"),
        (exp(-t / 2) / 3, r"\frac{1}{3} e^{-t/2}"),
        (exp(-t / 3) / 5, r"\frac{1}{5} e^{-t/3}"),
        (DECAY / (2 * a), r"\frac{0.5}{a} e^{-0.7 t}"),
        (a / 2 + b / 4, r"\frac{a}{2} + \frac{b}{4}"),
        (a ** Rational(1, 3) * DECAY, r"a^{1/3} e^{-0.7 t}"),
        (a ** Rational(7, 10) / 3, r"\frac{a^{7/10}}{3}"),
        (W(1.5, 2.5).reliability(), r"e^{-(t/2.5)^{1.5}}"),
        (W(1.5, 2.5).reliability() / 3, r"\frac{1}{3} e^{-(2 t/5)^{3/2}}"),
        (exp(-sp.Float(0.25) * t) / 3, r"0.333333333333333 e^{-0.25 t}"),
        (sp.Float(0.25) * a ** Rational(1, 3), r"0.25 a^{1/3}"),
    ],
)
def test_a_formula_is_in_decimals_or_in_fractions(expr, tex):
    assert rs.latex(expr) == Printer().tex(expr) == tex


def test_all_of_a_display_is_one_formula():
    printer = Printer()
    assert "0.7" not in aligned(equation(printer, "R", [DECAY, a / 3], 345, 10))
    assert printer.inline(a / 5) == "0.2 a"
    assert printer.inline(a / 5 + b / 3) == "a/5 + b/3"
    assert "0.7" not in rs.latex(DECAY, conditions=[a < Rational(1, 3)])
    assert "0.7" not in rs.latex(rs.series(E(0.7), E(Rational(1, 3))))
    assert "(1/10, 1/5)" in rs.latex(sp.CRootOf(y**5 - 2 * (10 * y - 1) ** 2, 1) / 3)


def test_a_broken_product_keeps_its_decimals():
    tex = rs.latex(sp.Mul(Rational(7, 10), sum(sp.symbols("a:s")), DECAY), width=200)
    assert "\\\\\n" in tex
    assert tex.count("0.7") == 2
