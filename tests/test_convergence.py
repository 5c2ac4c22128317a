"""The monitor of rates and stalls."""

import pytest

from fastcross.convergence import RateMonitor


def watched(sizes, **options):
    monitor = RateMonitor(**options)
    for size in sizes:
        monitor.record(size)
    return monitor


def test_a_geometric_sequence():
    monitor = watched([8.0, 4.0, 2.0, 1.0])
    assert (monitor.rate(3), monitor.tail(0.5), monitor.reduction(2)) == (0.5, 1.0, 0.25)
    assert monitor.idle == monitor.reduction(4) == 0 and watched([1.0]).rate(unknown=0.6) == 0.6


def test_small_gains_add_up_and_setbacks_do_not():
    assert watched([1.0, 0.9, 0.8], gain=0.7).idle == 2
    assert watched([1.0, 0.9, 0.8, 0.69], gain=0.7).idle == 0
    monitor = watched([1.0, 5.0, 2.0])
    assert (monitor.idle, monitor.least) == (2, 1.0) and monitor.rate(2) == pytest.approx(5)
    assert monitor.record(0.99) and not monitor.record(0.995)
