"""What users pass to `cross`: good input in many forms, and bad input with a clear answer."""

import io
import sys

import numpy as np
import pytest

import fastcross as fc
from studies.surveys.kinds import hilbert

SHAPE = (30, 31, 32)
OTHER = fc.hosvd(np.ones((3, 3, 3)))


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"domain": 5}, "domain.*5"),
        ({"domain": (5,)}, r"domain.*\(?5"),
        ({"domain": (5, 0, 5)}, r"domain\[1\].*0"),
        ({"domain": (5, -2, 5)}, r"domain\[1\].*-2"),
        ({"domain": (5, 2.5, 5)}, r"domain\[1\].*2.5"),
        ({"domain": (5, True, 5)}, r"domain\[1\].*True"),
        ({"domain": (5, np.ones((2, 2)), 5)}, r"domain\[1\].*\(2, 2\)"),
        ({"domain": (5, [], 5)}, r"domain\[1\]"),
        ({"domain": (5, [1, np.nan], 5)}, r"domain\[1\].*nan"),
        ({"domain": (2**40, 5, 5)}, "domain.*TiB"),
        ({"domain": (2,) * 40}, "domain.*40 modes.*format=.train"),
        ({"rtol": -1}, "rtol.*-1"),
        ({"rtol": np.nan}, "rtol.*nan"),
        ({"rtol": "tight"}, "rtol.*tight"),
        ({"rtol": 0}, "rtol.*atol"),
        ({"atol": np.inf}, "atol.*inf"),
        ({"max_rank": 0}, "max_rank.*0"),
        ({"max_rank": 2.5}, "max_rank.*2.5"),
        ({"max_rank": (2, 2)}, r"max_rank.*\(2, 2\)"),
        ({"max_iter": 0}, "max_iter.*0"),
        ({"max_evaluations": -5}, "max_evaluations.*-5"),
        ({"rank_step": -1}, "rank_step.*-1"),
        ({"rank_step": 0}, "rank_step.*start"),
        ({"probes": 3}, "probes.*3"),
        ({"hints": [[1, 2]]}, r"hints.*\(1, 2\)"),
        ({"hints": [[0.5, 1, 1]]}, "hints.*0.5"),
        ({"hints": [[1, 2, 32]]}, r"hints.*\(1, 2, 32\)"),
        ({"start": OTHER}, r"start.*\(3, 3, 3\)"),
        ({"start": np.ones(SHAPE)}, "start.*ndarray"),
        ({"args": 1.0}, "args.*1.0"),
        ({"rng": "seed"}, "rng.*seed"),
        ({"callback": 3}, "callback.*3"),
        ({"progress": "yes"}, "progress.*yes"),
        ({"executor": 4}, "executor.*4"),
        ({"kernel": "hilbert"}, "kernel.*hilbert"),
        ({"kernel": np.ones((3, 3, 3))}, r"kernel.*\(3, 3, 3\)"),
    ],
)
def test_bad_input_names_the_argument_and_the_value(options, match):
    with pytest.raises((TypeError, ValueError), match=match):
        fc.cross(**{"kernel": hilbert, "domain": SHAPE} | options)


def test_factors_past_the_memory_are_refused_at_once(monkeypatch):
    monkeypatch.setenv("FASTCROSS_MEMORY_GB", "1")
    with pytest.raises(fc.TooLargeError, match="GiB"):
        fc.cross(hilbert, (2**27,) * 3)


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "domain",
    [
        list(SHAPE),
        range(30, 33),
        np.array(SHAPE, np.int32),
        tuple(map(np.uint8, SHAPE)),
        (range(30), list(range(31)), 32),
        (np.arange(30, dtype=np.float32), np.arange(0, 31, 0.5)[::2], read_only(np.arange(32))),
        (np.arange(30, dtype=np.uint8), np.arange(31.0)[::-1][::-1], np.arange(32.0)),
    ],
)
def test_domains_in_many_forms(domain):
    tensor = fc.cross(hilbert, domain).tensor
    np.testing.assert_allclose(tensor.full(), hilbert.py_func(*np.indices(SHAPE)), atol=1e-7)


def test_the_callers_arrays_are_left_alone():
    def in_place(x, y):
        x *= 2
        return x + y

    axis, hints = np.linspace(0, 1, 200), np.array([[-1, 3]])
    tensor = fc.cross(in_place, (axis, axis), hints=hints, vectorized=True).tensor
    np.testing.assert_array_equal(axis, np.linspace(0, 1, 200))
    assert axis.flags.writeable
    assert hints.tolist() == [[-1, 3]]
    assert tensor[-1, -1] == pytest.approx(3)


@pytest.mark.parametrize("n", [100, 20_000])
def test_the_same_rng_gives_the_same_bits(n):
    first, second, third = (fc.cross(hilbert, (n,) * 3, rng=seed).tensor for seed in (7, 7, 8))
    assert all(map(np.array_equal, (first.core, *first.factors), (second.core, *second.factors)))
    assert not np.array_equal(first.core, third.core)


def test_progress_is_silent_in_a_pipe_and_can_be_forced(capsys):
    fc.cross(hilbert, SHAPE)
    assert capsys.readouterr() == ("", "")
    fc.cross(hilbert, SHAPE, progress=True)
    shown = capsys.readouterr().err
    assert all(word in shown for word in ("error", "ranks", "evaluations"))


def test_progress_appears_in_a_terminal_only_after_the_delay(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr("fastcross.progress._DELAY", 1e9)
    fc.cross(hilbert, SHAPE)
    assert sys.stderr.getvalue() == ""
    monkeypatch.setattr("fastcross.progress._DELAY", 0.0)
    fc.cross(hilbert, SHAPE)
    assert "ranks" in sys.stderr.getvalue()


def test_a_result_prints_as_a_short_summary():
    lines = repr(fc.cross(hilbert, SHAPE)).splitlines()
    assert len(lines) == 3
    assert lines[0].startswith("converged")
    assert str(SHAPE) in lines[1]
