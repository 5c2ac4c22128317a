"""What `make compare` records and publishes, on made-up measurements; and its dense references."""

import re

import numpy as np
import pytest

import fastcross as fc
from studies.comparison import __main__ as command
from studies.comparison import publishing, record
from studies.comparison.rows import Reading, Row, Section
from studies.harness import bratu, dense, measuring, sources


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """Run the command with one section, whose peer takes 12 s; return the README's table."""

    def run(*arguments, times=(), code="a"):
        times = iter(times)

        def section(scale):
            ours, other = Reading("", next(times), 1e-9), Reading("peer", 12.0)
            return Section([Row("work", ours, other, "speed-up", np.float64(5), "atom")])

        monkeypatch.setattr(command, "SECTIONS", {"only": section})
        monkeypatch.setattr(measuring, "in_new_process", lambda call, scale: call(scale))
        monkeypatch.setattr(sources, "fingerprint", lambda: code)
        command.main(arguments, tmp_path)
        return (tmp_path / "README.md").read_text("utf-8")

    return run


def test_the_pages_get_the_median_and_the_spread_and_the_output_gets_the_targets(
    compare, tmp_path, capsys
):
    assert "one whole run" in compare(times=[6.0])
    page = compare("--runs", "2", times=[1.0, 2.0])
    assert "| 2 s |" in page and "6× faster (2 to 12)" in page and "three whole runs" in page
    assert "| ≥ 5 | met in 2 of 3, MISSED |" in capsys.readouterr().out
    for path in tmp_path.rglob("*.md"):
        assert not re.search(r"target|\bmet\b|missed", path.read_text("utf-8"), re.IGNORECASE)


def test_a_fourth_run_displaces_the_oldest_and_not_the_worst(compare):
    assert "3× faster (2 to 4)" in compare("--runs", "4", times=[1.0, 6.0, 4.0, 3.0])


def test_a_partial_run_changes_nothing(compare, tmp_path):
    page = compare("--runs", "3", times=[6.0] * 3)
    stored = (tmp_path / command.RECORD).read_bytes()
    assert compare("only", "--runs", "3", times=[1.0] * 3) == page
    assert (tmp_path / command.RECORD).read_bytes() == stored
    assert compare("--runs", "0") == page


def test_a_section_can_be_published_alone(compare, tmp_path):
    page = compare("--runs", "3", times=[6.0] * 3)
    assert compare("only", "--runs", "3", "--publish", times=[1.0, 2.0, 3.0]) == page
    assert "6× as fast (4 to 12)" in (tmp_path / "docs/measurements.md").read_text("utf-8")


def test_new_code_is_published_once_it_has_three_runs(compare, tmp_path):
    page = compare("--runs", "3", times=[6.0] * 3)
    assert compare("--runs", "2", times=[24.0] * 2, code="b") == page
    assert "2× slower" in compare(times=[24.0], code="b")
    assert [run.source for run in record.load(tmp_path / command.RECORD)] == ["b"] * 3


def test_the_pages_agree_with_the_record(tmp_path):
    (tmp_path / "docs").mkdir()
    names = ["README.md", "docs/performance.md", "docs/measurements.md"]
    for name in names:
        (tmp_path / name).write_bytes((sources.ROOT / name).read_bytes())
    publishing.write(record.published(record.load(sources.ROOT / command.RECORD)), tmp_path)
    for name in names:
        assert (tmp_path / name).read_text("utf-8") == (sources.ROOT / name).read_text("utf-8")


def test_the_chebyshev_solver_gets_twelve_decimals():
    assert abs(bratu.chebyshev_centre() - 0.0585560545562) < 1e-12


def test_the_reduced_solver_agrees_with_the_full_one():
    core, factor = bratu.reduced(63, 3, 14)
    full = dense.bratu(63, 1e-12)
    assert np.linalg.norm(fc.Tucker(core, [factor] * 3).full() - full) < 1e-9 * np.linalg.norm(full)
