import errno
import gzip
import io
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import fastcross as fc
from tests.tucker.samples import assert_close, random_tucker, truth
from tests.tucker.saved import assert_damage_is_found, bits, rewrite

TENSOR = random_tucker((4, 5, 6), (2, 3, 2))


@pytest.fixture
def path(tmp_path):
    TENSOR.save(tmp_path / "field")
    return tmp_path / "field"


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(1, 1), (3000, 4, 5), (2,) * 12])
def test_round_trip(tmp_path, dtype, shape):
    raw = random_tucker(shape, [2] * len(shape), dtype)
    for t in (raw, raw.round() * 1e-200):
        t.save(str(tmp_path / "a.b"))
        assert os.listdir(tmp_path) == ["a.b"]
        loaded = fc.load(tmp_path / "a.b")
        assert bits(loaded) == bits(t)
        assert loaded.norm() == t.norm()


def test_a_file_of_version_1():
    t = fc.load(Path(__file__).parents[1] / "data" / "version-1.npz")
    i, j, k = np.indices((3, 4, 5))
    assert_close(t.full(), i + 10 * j + 100 * k)


def test_a_claim_of_orthonormal_factors_is_ignored(path):
    rewrite(path, orthonormal=True)
    assert_close(fc.load(path).norm(), np.linalg.norm(truth(TENSOR)))


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(path, monkeypatch, error):
    def fail(file, **arrays):
        file.write(b"half")
        raise error

    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(type(error)):
        (2 * TENSOR).save(path)
    assert bits(fc.load(path)) == bits(TENSOR)
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions and links")
def test_permissions_and_links_are_those_of_an_ordinary_write(path):
    plain, link = path.with_name("plain"), path.with_name("link")
    plain.touch()
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    TENSOR.T.save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o640
    assert fc.load(path).shape == (6, 5, 4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": None}, "not a fastcross file"),
        ({"format": "other"}, "not a fastcross file"),
        ({"version": 99, "core": None}, "version 99, newer"),
        ({"version": "one"}, "inconsistent: its version"),
        ({"core": None}, "inconsistent: it has no entry 'core'"),
        ({"core": np.full((2, 3, 2), np.nan)}, "inconsistent: 'core' must be finite"),
        ({"core": np.full((2, 3, 2), "a")}, "inconsistent: 'core' must be an array of numbers"),
        ({"core": np.array([{}])}, "pickled"),
        ({"factor_2": None}, "inconsistent.* 2 factors"),
        ({"factor_1": np.ones((5, 2))}, "inconsistent: 'factor_1'"),
        ({"shape": [4, 5]}, "inconsistent: its shape"),
        ({"shape": [4, 5, 7]}, "inconsistent: 'factor_2'"),
    ],
)
def test_wrong_entries(path, changes, message):
    rewrite(path, **changes)
    with pytest.raises(ValueError, match=f"field' .*{message}"):
        fc.load(path)


def test_foreign_files(path):
    for content, message in [(b"x,y\n1,2\n", "not an .npz"), (pickle.dumps(TENSOR), "a pickle")]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            fc.load(path)


def test_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    TENSOR.save("~/field")
    assert os.listdir(tmp_path) == ["field"]
    assert bits(fc.load(Path("~/field"))) == bits(TENSOR)


@pytest.mark.parametrize("opener", [open, gzip.open])
def test_open_files(tmp_path, opener):
    with opener(tmp_path / "log", "ab") as file:
        file.write(b"title")
        TENSOR.save(file)
        assert not file.closed
    with opener(tmp_path / "log", "rb") as file:
        assert file.read(5) == b"title"
        assert bits(fc.load(file)) == bits(TENSOR) and not file.closed


def test_bytes_in_memory():
    TENSOR.save(buffer := io.BytesIO())
    with pytest.raises(ValueError, match=r"seek\(0\)"):
        fc.load(buffer)
    assert bits(fc.load(io.BytesIO(buffer.getvalue()))) == bits(TENSOR)
    TENSOR.T.save(buffer)
    with pytest.raises(ValueError, match="more than one"):
        fc.load(io.BytesIO(buffer.getvalue()))
    for call in (TENSOR.save, fc.load):
        with pytest.raises(TypeError, match="binary"):
            call(io.StringIO())


def test_truncated_and_damaged_files():
    # The long factor's header is parsed from the first of several reads.
    tensor = random_tucker((4, 700), (2, 1))
    assert_damage_is_found(tensor, bits)


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"missing.field"):
        TENSOR.save(tmp_path / "missing" / "field")
    with pytest.raises(IsADirectoryError):
        TENSOR.save(tmp_path)
    with pytest.raises(FileNotFoundError):
        fc.load(tmp_path / "missing")
    with pytest.raises(TypeError, match="path must be"):
        fc.load(None)
