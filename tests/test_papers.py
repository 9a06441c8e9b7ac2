import sys
from itertools import islice

import numpy as np
import pytest

from benchmarks import papers
from benchmarks.paper_values import jrc, sampling
from benchmarks.paper_values.row import Row
from benchmarks.papers import PAPERS, rows


@pytest.mark.parametrize("paper", PAPERS)
def test_the_papers_values_reproduce(paper):
    results = list(rows(paper, quick=True))
    assert results
    assert [row for row in results if not row.holds] == []


def test_a_search_twice_as_wide_is_outside_the_quick_tolerance(monkeypatch):
    def doubled(bits, size, rates, random, most):
        return 2 * real(bits, size, rates, random, most // 2)

    real = jrc._width
    monkeypatch.setattr(jrc, "_width", doubled)
    figure = jrc._figures(jrc.QUICK_FIGURE_TRIALS, np.random.default_rng(0))
    assert [row.holds for row in islice(figure, 3)][:2] == [True, False]


def test_the_tolerance_of_a_share_is_the_binomial_tail():
    # Of 20 tosses, one head or none has the chance 2.0e-5, and up to two have 2.0e-4.
    assert sampling.of_share(0.5, 20, above=False) == pytest.approx(0.5 - 1.5 / 20)
    assert sampling.of_share(0.3, 10**4, above=True) == pytest.approx(
        4 * 0.0021**0.5 / 10, rel=0.02
    )


@pytest.mark.parametrize(
    ("bound", "holding"), [("", [5]), ("at least", [5, 7]), ("at most", [3, 5])]
)
def test_a_bound_holds_on_one_side(bound, holding):
    assert [n for n in (3, 5, 7) if Row("", None, 5, n, 1, bound=bound).holds] == holding


def test_without_matplotlib_the_results_come_first_and_then_the_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setattr(papers, "rows", lambda *_: [Row("an item", 1, 1, 3, 0.5)])
    assert papers.main(["jrc"]) == 1
    *_, row, _, summary, hint = capsys.readouterr().out.splitlines()
    assert "outside the tolerance" in row
    assert summary == "1 values outside their tolerance."
    assert "netfec[plot]" in hint
