"""Telling the user how a long call is going."""

import logging
import sys
import time
from collections.abc import Callable

Progress = bool | Callable[[str, int, int | None], object] | None
QUIET_SECONDS = 1.0
WIDTH = 60


def log(notice: str) -> None:
    """Choices that were made are information. Records that were skipped or mended are warnings."""
    logging.getLogger("nearkin").log(logging.INFO if notice.startswith("taking ") else logging.WARNING, notice)


class Display:
    """One call's progress: passed to a function, or drawn on a terminal or in a notebook once the call proves long."""

    def __init__(self, progress: Progress) -> None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.progress = is_watched if progress is None else progress
        self.quiet_until = time.monotonic() + (QUIET_SECONDS if progress is None else 0)
        self.has_drawn = False

    def show(self, stage: str, done: int, total: int | None) -> None:
        if callable(self.progress):
            self.progress(stage, done, total)
        elif self.progress and time.monotonic() >= self.quiet_until:
            share = min(done / total, 1) if total else None
            amount = f"{done:,}" if share is None else f"[{'=' * round(30 * share):30}] {share:4.0%}"
            self.draw(f"{stage:>14} {amount}")

    def close(self) -> None:
        if self.has_drawn:
            self.draw("")

    def draw(self, line: str) -> None:
        print(f"\r{line:{WIDTH}}\r", end="", file=sys.stderr, flush=True)
        self.has_drawn = True
