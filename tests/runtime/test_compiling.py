"""The disk cache of the library's own loops."""

import importlib
import sys

FILES = {
    "outer": """
from fastcross.runtime.compiling import compiled
from . import constants
from .constants import DIRECT
from .middle import middle

@compiled
def outer():
    return middle() + DIRECT + constants.THROUGH_MODULE
""",
    "middle": """
from fastcross.runtime.compiling import compiled
from .inner import inner

@compiled
def middle():
    return inner() * len((1, 2)[1:])  # from Python 3.14 on, a slice is a constant of the code
""",
    "inner": "import numba\ninner = numba.njit(lambda: 1)\n",
    "constants": "DIRECT = 10\nTHROUGH_MODULE = 100\n",
    "unrelated": "VALUE = 1\n",
    "__init__": "from . import unrelated\n",
}


def test_the_cache_follows_all_that_a_function_embeds(tmp_path, monkeypatch):
    package = tmp_path / "cached_package"
    package.mkdir()
    for name, text in FILES.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def after_editing(name, old, new):
        path = package / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))
        try:
            outer = importlib.import_module("cached_package.outer").outer
            return outer(), "loaded" if outer.stats.cache_hits else "compiled"
        finally:
            for module in [module for module in sys.modules if module.startswith(package.name)]:
                del sys.modules[module]

    assert after_editing("unrelated", "1", "2") == (111, "compiled")
    assert after_editing("unrelated", "2", "3") == (111, "loaded")
    assert after_editing("inner", "1", "2") == (112, "compiled")
    assert after_editing("constants", "= 10\n", "= 20\n") == (122, "compiled")
    assert after_editing("constants", "100", "200") == (222, "compiled")
    assert after_editing("unrelated", "3", "4") == (222, "loaded")
