"""The derivation of a fit: its displayed formulas, summed over the data, give the right numbers."""

import pickle
import re
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy.core.function import AppliedUndef

import relsym as rs
from tests.support.systems import E
from tests.support.tex import compile_cleanly, needs_tex

a, c, p, q, n = sp.symbols("a c p q n")
X = np.sort(np.random.default_rng(3).weibull(1.8, 14) * 2).round(3)
MODES = np.concatenate([X / 20, X * 3])

# By the letters of the derivation: t has r failures and then the censored times.
COMPLETE = {"t": X, "r": 14}
CENSORED = {"t": np.append(X[:10], [1.0, 2.5, 2.5]), "r": 10}
LATE = CENSORED | {"entered": X[:4] / 2}
EVERY_KIND = LATE | {"left": X[2:4], "lower": X[4:7], "upper": X[4:7] + 0.5}

# The model, its data, the symbols that have a closed solution, and the same model in SciPy.
CASES = {
    "exponential": (rs.Exponential, LATE, "lambda", lambda r: stats.expon(scale=1 / r)),
    "rayleigh": (rs.Rayleigh, CENSORED, "sigma", lambda s: stats.rayleigh(scale=s)),
    "lognormal": (rs.LogNormal, COMPLETE, "mu sigma", lambda m, s: stats.lognorm(s, 0, np.exp(m))),
    "wald": (rs.InverseGaussian, COMPLETE, "mu lambda", lambda m, s: stats.invgauss(m / s, 0, s)),
    "lindley": (rs.Lindley, COMPLETE, "theta", None),
    "weibull": (rs.Weibull, LATE, "eta", lambda k, s: stats.weibull_min(k, 0, s)),
    "every kind": (rs.Weibull, EVERY_KIND, "", lambda k, s: stats.weibull_min(k, 0, s)),
    "gamma": (rs.Gamma, CENSORED, "", lambda k, r: stats.gamma(k, 0, 1 / r)),
    "typed": (rs.Custom(reliability=sp.exp(-a * rs.t**n)), CENSORED, "a", None),
    "standby": (E(a).improve(rs.Cold()), COMPLETE, "a", lambda r: stats.gamma(2, 0, 1 / r)),
    "mixture": (rs.Mixture([E(a), E(c)], weights=[p, q]), {"t": MODES, "r": 28}, "", None),
    "boundary": (rs.LinearFailureRate, {"t": X**4, "r": 14}, "a", None),
    "threshold": (E(a).delayed(c), {"t": X + 5, "r": 14}, "a", None),
}


@cache
def derived(case):
    model, data, *_ = CASES[case]
    left, lower, upper = (data.get(key, []) for key in ("left", "lower", "upper"))
    ends = np.where(np.arange(len(data["t"])) < data["r"], data["t"], np.inf)
    times = np.concatenate([data["t"], np.zeros(len(left)), lower])
    entered = np.zeros(len(times))
    entered[: len(data.get("entered", []))] = data.get("entered", [])
    fit = rs.fit(model, times, upper=np.concatenate([ends, left, upper]), entered=entered)
    return fit, rs.derivation(fit)


def rows_after(derivation, *starts):
    steps = [x for x in derivation._steps if re.search("|".join(starts), x.words()) and x.display]
    return [(left, sides[-1]) for x in steps for left, sides in x.display.rows]


def bare(tex):
    return re.sub(r"\\hat|[\\{}]", "", tex)


class Reader:
    """The values of the displayed formulas, by the letters that the text gives to the data."""

    def __init__(self, case):
        self.fit, self.derivation = derived(case)
        data, text = CASES[case][1], self.derivation.to_latex()
        self.names = [bare(x) for x, _ in rows_after(self.derivation, "the estimates and")][:-1]
        self.values = dict(zip(self.names, self.fit.params.values(), strict=True))
        self.values |= {k: int(v) for k, v in re.findall(r"\$(\w) = (\d+)\$", text)}
        patterns = {"left": r"by the times \$(\w)", "entered": r"the ages \$(\w)"}
        patterns |= {"lower": r"intervals \$\((\w)", "upper": r"intervals \$\(\w_\{i\}, (\w)"}
        self.columns = {re.search(x, text)[1]: data[k] for k, x in patterns.items() if k in data}
        self.columns["t"] = data["t"]

    def function(self, call):
        """f, R, or a derivative of one by the displayed symbols, from central differences."""
        method = "pdf" if call.name.startswith("density") else "sf"
        by = [self.by.get(x, x) for x in bare(call.name.partition("_")[2]).split()]

        def at(point, by):
            if not by:
                params = dict(zip(self.fit.symbols, point, strict=True))
                return getattr(self.fit.model, method)(float(call.args[0]), params=params)
            step = 1e-4 * point * (np.array(self.names) == by[0])
            if "q" in self.names and by[0] == "p":  # The weights keep their sum.
                step[self.names.index("q")] = -step.sum()
            return (at(point + step, by[1:]) - at(point - step, by[1:])) / (2 * step.max())

        return at(np.array(list(self.fit.params.values())), by)

    def __call__(self, formula, **by):
        self.by = by
        numbers = {
            s: self.values[s.name] for s in formula.atoms(sp.Symbol) if s.name in self.values
        }

        def total(x):
            ((_, first, last),) = x.limits
            terms = [
                x.function.xreplace(
                    {y: self.columns[y.base.label.name][j - 1] for y in x.atoms(sp.Indexed)}
                )
                for j in range(first.xreplace(numbers), last.xreplace(numbers) + 1)
            ]
            return (sp.Add if isinstance(x, sp.Sum) else sp.Mul)(*terms)

        formula = formula.xreplace({x: total(x) for x in formula.atoms(sp.Sum, sp.Product)})
        formula = formula.xreplace({x: self.function(x) for x in formula.atoms(AppliedUndef)})
        return float(sp.S(formula.xreplace(numbers)).doit())


@pytest.mark.parametrize("case", CASES)
def test_the_formulas_give_the_fit(case):
    read, (_, data, closed, scipy) = Reader(case), CASES[case]
    fit, derivation = read.fit, read.derivation
    loglik = fit.loglik
    if scipy:
        x, times, r = scipy(*fit.params.values()), data["t"], data["r"]
        spans = x.cdf(data.get("upper", [])) - x.cdf(data.get("lower", []))
        logs = x.logpdf(times[:r]), x.logsf(times[r:]), x.logcdf(data.get("left", []))
        loglik = sum(map(np.sum, (*logs, np.log(spans), -x.logsf(data.get("entered", [])))))
    (_, product), (_, total) = rows_after(derivation, "likelihood is")
    assert read(total) == pytest.approx(loglik, rel=1e-9)
    if case != "threshold":  # The density jumps at a time of the data.
        assert np.log(read(product)) == pytest.approx(loglik, rel=1e-9)

    held = [read.names[fit.symbols.index(s)] for s in fit.boundary]
    free = [x for x in read.names if x not in held and x != "q"]
    scores = rows_after(derivation, "likelihood equation")
    assert sorted(bare(left).split()[-1] for left, _ in scores) == sorted(free)
    left_over = rows_after(derivation, "That leaves")
    assert len(left_over) == (case in ("weibull", "typed"))
    for _, formula in scores + left_over:
        assert formula.has(sp.Sum)
        assert abs(read(formula)) < 1e-5

    roots = {bare(x): read(root) for x, root in rows_after(derivation, "Solving", "For given")}
    assert roots == pytest.approx({x: read.values[x] for x in closed.split()}, rel=1e-8)

    places, entries = list(map(read.names.index, free)), dict(rows_after(derivation, "observed"))
    information = np.empty((len(free), len(free)))
    for i, j in zip(*np.triu_indices(len(free)), strict=True):
        formula = entries.get(f"I_{{{i + 1}{j + 1}}}", next(iter(entries.values())))
        information[i, j] = information[j, i] = read(formula, theta=free[i], varphi=free[j])
    errors = np.sqrt(fit.cov.diagonal()[places])
    scales = np.outer(errors, errors)
    expected = fit.cov[np.ix_(places, places)] / scales
    assert np.linalg.inv(information * scales) == pytest.approx(expected, abs=1e-5)
    ((_, printed),) = rows_after(derivation, "At the estimates")
    assert np.array(printed, float) * scales == pytest.approx(information * scales, 1e-5, 1e-5)


def test_a_row_counts_as_its_units_and_the_result_is_the_estimates():
    fit = rs.fit(rs.Exponential, [2, 3, 5], [1, 1, 0], counts=[1, 2, 4])
    derivation = rs.derivation(fit)
    text = derivation.to_latex()
    assert "Of $n = 7$ times $t_{i}$, the first $r = 3$ are failures" in text
    assert r"\lambda &= \frac{r}{\sum_{i=1}^{n} t_{i}}" in text
    assert derivation.result == pytest.approx({fit.symbols[0]: 3 / 28})
    assert rs.latex(fit) == text == pickle.loads(pickle.dumps(derivation)).to_latex()
    assert "$$" in derivation._repr_markdown_()
    with pytest.raises(rs.RelsymError, match=r"fit\.model"):
        rs.derivation(fit, "mttf")


def test_a_model_with_no_closed_form_is_written_in_f_and_r():
    spare = rs.Weibull(shape=2, scale=a).improve(rs.Cold())
    text = rs.latex(rs.fit(spare, X[:4], [1, 1, 1, 0], start={a: 1}))
    assert r"\frac{f'_{a}(t_{i})}{f(t_{i})}" in text
    assert r"\frac{R'_{a}(t_{i})}{R(t_{i})}" in text


def test_fitted_families_have_their_usual_letters():
    first, second = (derived(case)[0] for case in ("weibull", "every kind"))
    assert rs.latex(first.model) == r"R(t) = e^{-(t/\eta)^{k}}"
    pair = rs.latex(rs.series(first.model, second.model, E(sp.Symbol("k_1", positive=True))))
    assert len(set(re.findall(r"k_\{\d\}", pair))) == 3
    assert len(set(re.findall(r"\\eta_\{\d\}", pair))) == 2
    mean = rs.derivation(first.model, "mttf")
    assert "shape" not in mean.to_latex()
    expected = stats.weibull_min(first.params["shape"], 0, first.params["scale"]).mean()
    assert rs.evaluate(mean.result, first.params) == pytest.approx(expected, rel=1e-9)


def test_no_new_letter_is_one_of_the_users():
    fit = rs.fit(rs.Exponential, X)
    level = sp.Symbol("lambda", positive=True)
    factor = rs.derivation(fit.model, "sref", better=fit.model.improve(rs.Hot()), level=level)
    assert rs.evaluate(factor.result, {level: 0.75}) == pytest.approx(np.log(0.75) / np.log(0.5))
    shape, scale = sp.symbols("L I")
    text = rs.derivation(rs.fit(rs.Weibull(shape=shape, scale=scale), X))
    assert "\\Lambda" in text.to_latex()
    assert "I_{11}" not in text.to_latex()


@needs_tex
def test_it_compiles_within_the_width(tmp_path):
    names = [sp.Symbol(name) for name in ("pump_1 & 50%", r"\input{x}")]
    named = rs.fit(rs.Weibull(shape=names[0], scale=names[1]), X * 1e-7)
    every = [*(derived(case)[1] for case in CASES), rs.derivation(named)]
    body = "".join(
        rf"{{\hsize={width}pt\linewidth=\hsize\columnwidth=\hsize {x.to_latex(width)}}}" + "\n\n"
        for width in (200, 345)
        for x in every
    )
    path = tmp_path / "fits.tex"
    start = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    path.write_text(start + body + r"\end{document}")
    compile_cleanly(path)
