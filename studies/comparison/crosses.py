"""`cross` against its peers and against itself, and `apply` and `stencil` against `cross`."""

from __future__ import annotations

import statistics

from studies.harness import kernels, measuring, problems
from studies.harness.problems import RTOL, Formula

from .peers import BASELINE, PEERS, TENEVA, TNTORCH
from .rows import Reading, Row, Scale, Section, power

_THREADS = sorted({1, measuring.core_count()})
_FORMULAS = {"Hilbert": problems.hilbert, "Runge": problems.runge}
_POWERS = range(8, 21, 2)
_THREAD_TRIALS = 12  # up to this power both thread counts are tried; then the last winner stays
# teneva's test of convergence takes memory like n·r⁴. Past these sizes, and on X3 and X4, it
# runs out of 16 GiB or of its 15 seconds.
_LARGEST = {
    "Hilbert": {BASELINE: 18, TNTORCH: 14, TENEVA: 8},
    "Runge": {BASELINE: 18, TNTORCH: 14, TENEVA: 10},
}
_BEYOND_TENEVA = ("X3", "X4")
_TARGETS = {
    ("Hilbert", 14, TNTORCH): 50,
    ("Hilbert", 16, BASELINE): 40,
    ("Hilbert", 18, BASELINE): 100,
    ("Runge", 18, BASELINE): 25,
}


def small(scale: Scale) -> Section:
    """X1 to X4. The targets are set against the fastest peer that reaches the tolerance."""
    tensors = dict(list(problems.PAPER_TENSORS.items())[: 2 if scale.quick else None])
    ours = {name: scale.measure(formula.case()) for name, formula in tensors.items()}
    rows, fastest = [], []
    for name, formula in tensors.items():
        # A peer is timed in several spells, so a slow spell of the machine must not decide ours.
        ours[name] = min(ours[name], scale.measure(formula.case()), key=lambda own: own.value)
        peers = [peer for peer in PEERS if peer is not TENEVA or name not in _BEYOND_TENEVA]
        others = [peer.measure(formula, ours[name].ranks, _THREADS, scale)[0] for peer in peers]
        accurate = [other for other in others if other.value and other.error <= RTOL]
        best = min(accurate, key=lambda other: other.value)
        fastest.append(best.value)
        rows += [Row(name, ours[name], o, "speed-up", 1 if o is best else None) for o in others]
    mean = Reading("", statistics.geometric_mean(reading.value for reading in ours.values()))
    other = Reading("the fastest peer on each", statistics.geometric_mean(fastest))
    return Section([*rows, Row("geometric mean", mean, other, "speed-up", 5)])


def large(scale: Scale) -> Section:
    """Time against n for every method, as far as each can go."""
    section = Section()
    powers = [p for p in _POWERS if p >= 14 or not scale.quick]
    ours = {
        (name, p): scale.measure(formula(scale.n(p)).case())
        for name, formula in _FORMULAS.items()
        for p in powers
    }
    for name, formula in _FORMULAS.items():
        curves = section.curves[name] = {
            "fastcross": [(scale.n(p), ours[name, p].value, ours[name, p].error) for p in powers]
        }
        threads = dict.fromkeys(PEERS, 1)
        for p, peer in [(p, peer) for p in powers for peer in PEERS if p <= _LARGEST[name][peer]]:
            n, counts = scale.n(p), _THREADS if p <= _THREAD_TRIALS else [threads[peer]]
            other, threads[peer] = peer.measure(formula(n), ours[name, p].ranks, counts, scale)
            if other.value is not None:
                curves.setdefault(peer.name, []).append((n, other.value, other.error))
            if p >= 14:
                work, target = f"{name}, n = {power(n)}", _TARGETS.get((name, p, peer))
                key = "hilbert" if (name, p, peer) == ("Hilbert", 14, TNTORCH) else ""
                section.rows.append(Row(work, ours[name, p], other, "speed-up", target, key))
    return section


def fields(scale: Scale) -> Section:
    """The square of a field and its mean over 7 points, beside closed forms of nearly the same."""
    n, rows = scale.n(18), []
    for name, kernel, target in (
        ("apply", kernels.runge_squared, 3),
        ("stencil", kernels.runge, 6),
    ):
        ours = scale.measure(problems.PROBLEMS[name](n))
        closed = Formula(kernel, tuple(problems.field_grid(n).axes))
        work = f"`{name}` of a rank-{problems.FIELD_RANK} field, n = {power(n)}"
        rows.append(Row(work, ours, scale.measure(closed.case(), "`cross`"), "cost", target))
    return Section(rows)


def growth(scale: Scale) -> Section:
    """Sixteen times the n, for a tensor whose ranks do not depend on n."""
    rows = []
    for p in (14, 16):
        few, many = scale.n(p), scale.n(p + 4)
        ours = scale.measure(problems.runge(many).case())
        other = scale.measure(problems.runge(few).case(), f"n = {power(few)}")
        rows.append(Row(f"Runge, n = {power(many)}", ours, other, "cost", 20))
    return Section(rows)
