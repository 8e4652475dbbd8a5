"""Models that several tests, and the benchmarks, use."""

import relsym as rs


def E(rate):
    return rs.Exponential(rate=rate)


def W(shape, scale):
    return rs.Weibull(shape=shape, scale=scale)


L = rs.Lindley3(alpha=0.1, beta=0.2, theta=0.7)
S = rs.parallel(L.named("a"), rs.series(L.named("b"), L.named("c")))


def bridge(units, **options):
    edges = [(*ends, unit) for ends, unit in zip(("sa", "sb", "ab", "at", "bt"), units, strict=True)]
    return rs.network(edges, source="s", sink="t", **options)


def triples(n):
    def unit(i, j):
        return W((12 + (i + j) % 9) / 10, 1000 + 37 * i + 101 * j)

    return rs.series(*[rs.parallel(*[unit(i, j) for j in range(3)]) for i in range(n)])


def vote():
    return rs.k_out_of_n(50, *[E((100 + i) / 100_000) for i in range(100)])


def grid_edges(n=5):
    steps = [((r, c), end) for c in range(n) for r in range(n) for end in ((r + 1, c), (r, c + 1))]
    return [(u, v) for u, v in steps if max(v) < n]


def grid(n=5):
    edges = [(u, v, W(1.5, 1000 + 10 * e)) for e, (u, v) in enumerate(grid_edges(n))]
    return rs.network(edges, source=(0, 0), sink=(n - 1, n - 1))
