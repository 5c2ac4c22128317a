"""Stand-ins for the modules that released pickles name, and that have moved since.

When a public class or function moves, add the module that a release had it in to `FORMER`.
"""

from __future__ import annotations

import sys
import types
from typing import Any

FORMER = (
    "fields.loading",
    "grid",
    "solvers.eigen.levels",
    "solvers.free_space",
    "solvers.free_space.convolution",
    "solvers.poisson",
    "solvers.spectral",
    "solvers.steady",
)


def register(public: dict[str, Any]) -> None:
    """Make each former module importable, with all the `public` names in it."""
    for name in FORMER:
        module = types.ModuleType(f"{__package__}.{name}")
        # A pickled `Poisson` may hold a `Spectrum`, which it discards.
        vars(module).update(public, Spectrum=types.SimpleNamespace)
        sys.modules[module.__name__] = module
        parent, _, child = module.__name__.rpartition(".")
        setattr(sys.modules[parent], child, module)
