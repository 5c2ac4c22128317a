"""Singular vectors are found even where LAPACK's divide and conquer fails."""

import numpy as np
import pytest

from fastcross.tucker import dense


def test_the_qr_iteration_takes_over(monkeypatch):
    def failing(*args, **options):
        raise np.linalg.LinAlgError("SVD did not converge")

    matrix = np.random.default_rng(0).standard_normal((7, 5))
    monkeypatch.setattr(np.linalg, "svd", failing)
    left, values = dense.left_singular(matrix)
    assert left * values**2 @ left.T == pytest.approx(matrix @ matrix.T)
