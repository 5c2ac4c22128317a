import sys

import numpy as np
import pytest
import pyttb
import scipy.sparse
import tensorly
from tensorly.decomposition import tucker

import fastcross as fc
from tests.tucker.samples import assert_close, random_tucker, truth


@pytest.mark.parametrize("dtype", [float, complex])
def test_tensorly(dtype):
    t = random_tucker((5, 6, 7), (2, 3, 4), dtype)
    theirs = t.to_tensorly()
    assert_close(tensorly.tucker_to_tensor(theirs), truth(t))
    assert_close(fc.Tucker.from_tensorly(theirs), truth(t))
    theirs.core[:] = 0
    assert t.core.all()


def test_a_decomposition_by_tensorly():
    a = truth(random_tucker((5, 6, 7), (2, 3, 4)))
    assert_close(fc.Tucker(*tucker(a, rank=[2, 3, 4])).full(), a)


def test_pyttb():
    t = random_tucker((5, 6, 7), (2, 3, 4))
    theirs = t.to_pyttb()
    assert_close(theirs.full().data, truth(t))
    assert_close(fc.Tucker.from_pyttb(theirs), truth(t))
    assert_close(fc.Tucker.from_pyttb(pyttb.hosvd(theirs.full(), 1e-7, verbosity=0)), truth(t))
    sparse = pyttb.ttensor(
        theirs.core.to_sptensor(), [scipy.sparse.coo_matrix(f) for f in t.factors]
    )
    assert_close(fc.Tucker.from_pyttb(sparse), truth(t))


def test_bad_input(monkeypatch):
    t = random_tucker((5, 6), (2, 2), complex)
    with pytest.raises(TypeError, match="complex128"):
        t.to_pyttb()
    for convert in (fc.Tucker.from_pyttb, fc.Tucker.from_tensorly):
        with pytest.raises(TypeError, match="tensor must be"):
            convert(np.eye(2))
    for package in ("tensorly", "pyttb"):
        monkeypatch.setitem(sys.modules, package, None)
        with pytest.raises(ImportError, match=f"pip install {package}"):
            getattr(t, f"to_{package}")()
