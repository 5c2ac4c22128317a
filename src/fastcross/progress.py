"""Telling the user how a run is going: the progress line and the callback."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

from . import checks

_DELAY = 1.0  # seconds before an automatic progress line appears


class Monitor:
    """Shows a run's records and passes them to its callback; a context manager."""

    def __init__(
        self,
        label: str = "",
        callback: Callable[[Any], Any] | None = None,
        progress: bool | None = False,
        total: int | None = None,
    ) -> None:
        if progress not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, got {checks.show(progress)}")
        self.callback = None if callback is None else checks.function("callback", callback)
        self.label, self.total = label, total
        self.visible = _watched() if progress is None else progress
        self.due = time.monotonic() + (_DELAY if progress is None else 0.0)
        self.bar: Any = None
        self.count = 0
        self.fields: dict[str, Any] = {}

    def __enter__(self) -> Monitor:
        return self

    def __exit__(self, *exception: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def show(self, count: int | None = None, **fields: Any) -> None:
        """Update the progress line: the iterations done, and figures to print beside them."""
        if not self.visible:
            return
        self.count = self.count if count is None else count
        self.fields |= fields
        if time.monotonic() < self.due:
            return
        text = ", ".join(
            f"{name} {value:.1e}" if isinstance(value, float) else f"{name} {value}"
            for name, value in self.fields.items()
        )
        if self.bar is None:
            from tqdm import auto, std

            # Without ipywidgets, a notebook gets the text line rather than a warning.
            tqdm = auto.tqdm if "ipywidgets" in sys.modules else std.tqdm
            self.bar = tqdm(
                desc=self.label, total=self.total, initial=self.count, postfix=text, miniters=0
            )
        self.bar.set_postfix_str(text, refresh=False)
        self.bar.update(self.count - self.bar.n)

    def report(self, record: Any) -> bool:
        """Show a history record and give it to the callback; say whether that wants to stop."""
        if self.visible:
            fields = record._asdict()
            self.show(fields.pop("iteration"), **fields)
        return self.halts(record)

    def halts(self, record: Any) -> bool:
        """Give `record` to the callback, and say whether that wants to stop."""
        try:
            return self.callback is not None and bool(self.callback(record))
        except StopIteration:
            return True


def _watched() -> bool:
    """Say whether standard error is a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
