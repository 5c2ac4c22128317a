"""Calls that note an exception instead of passing it on.

A loop that an exception can leave is not vectorized, and in Numba any division may raise.
Numba's `try` does not help, since it turns into branches that LLVM keeps.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .layers import calls_python

_FOLDED = (types.Omitted, types.StarArgTuple, types.StarArgUniTuple)


def can_attempt(version: Any) -> bool:
    """Say whether `attempter` takes this compiled version of a function.

    It must get each argument by itself and return plain numbers. An `objmode` block rules it out:
    that leaves its exception pending in the interpreter.
    """
    returned = version.signature.return_type
    items = returned if isinstance(returned, types.BaseTuple) else [returned]
    return (
        all(isinstance(item, (types.Number, types.Boolean)) for item in items)
        and not any(isinstance(kind, _FOLDED) for kind in version.signature.args)
        and not calls_python(version)
    )


def attempter(version: Any) -> Any:
    """Make `attempt(arguments)`, which gives the value, or any value, and whether it raised."""
    kinds, returned = version.signature.args, version.signature.return_type

    @intrinsic
    def attempt(typing: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            items = zip(cgutils.unpack_tuple(builder, values[0]), arguments, kinds, strict=True)
            given = [context.cast(builder, *item) for item in items]
            context.add_linking_libs([version.library])
            function = context.declare_function(builder.module, version.fndesc)
            call = context.call_conv.call_function
            status, value = call(builder, function, returned, kinds, given)
            return context.make_tuple(builder, signature.return_type, [value, status.is_error])

        return types.Tuple([returned, types.boolean])(arguments), generate

    return attempt
