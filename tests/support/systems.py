"""Models that several tests use."""

import pytest

import relsym as rs


def E(rate):
    return rs.Exponential(rate=rate)


def W(shape, scale=1):
    return rs.Weibull(shape=shape, scale=scale)


L = rs.Lindley3(alpha=0.1, beta=0.2, theta=0.7)
S = rs.parallel(L.named("a"), rs.series(L.named("b"), L.named("c")))


def close(value, rel=1e-12):
    """Relative error only: an absolute tolerance would pass any wrong tail."""
    return pytest.approx(value, rel=rel, abs=0)


def bridge(units, **options):
    edges = [
        (*ends, unit) for ends, unit in zip(("sa", "sb", "ab", "at", "bt"), units, strict=True)
    ]
    return rs.network(edges, source="s", sink="t", **options)
