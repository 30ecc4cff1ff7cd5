"""Telling the user how a long call is going."""

import datetime
import logging
import sys
import time
from collections.abc import Callable

Progress = bool | Callable[[str, int, int | None], object] | None

# Unless a bar is asked for, none is drawn for so long. Sooner, quick calls would flicker; later, slow ones seem stuck.
QUIET_SECONDS = 1.0
# Each line is padded to cover the one before. It holds the stage, the bar, the percentage and the time left.
LINE_WIDTH = 72
STAGE_WIDTH = 14
BAR_WIDTH = 30


def log(notice: str) -> None:
    """Choices that were made are information. Records that were skipped or mended are warnings."""
    level = logging.INFO if notice.startswith("taking ") else logging.WARNING
    logging.getLogger("nearkin").log(level, notice)


def is_watched() -> bool:
    """Whether standard error goes to a notebook or a terminal."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def amount(done: int, total: int | None) -> str:
    """A bar, or a count where the total is not known."""
    if not total:
        return f"{done:,}"
    share = min(done / total, 1)
    bar = "=" * round(BAR_WIDTH * share)
    return f"[{bar:{BAR_WIDTH}}] {share:4.0%}"


def time_left(seconds: float, done: int, total: int | None) -> str:
    """What a stage will yet take at its pace so far, or nothing if that cannot be told yet."""
    if not total or not done or seconds < QUIET_SECONDS:
        return ""
    left = seconds * max(total - done, 0) / done
    return f", {datetime.timedelta(seconds=round(left))} left"


class Display:
    """One call's progress: passed to a function, or drawn on a terminal or in a notebook once the call proves long."""

    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        self.quiet_until = time.monotonic()
        self.has_drawn = False
        self.stage = ""
        self.stage_start = time.monotonic()
        if progress is None:
            self.progress = is_watched()
            self.quiet_until += QUIET_SECONDS

    def show(self, stage: str, done: int, total: int | None) -> None:
        if stage != self.stage:
            self.stage = stage
            self.stage_start = time.monotonic()
        if callable(self.progress):
            self.progress(stage, done, total)
        elif self.progress and time.monotonic() >= self.quiet_until:
            left = time_left(time.monotonic() - self.stage_start, done, total)
            self.draw(f"{stage:>{STAGE_WIDTH}} {amount(done, total)}{left}")

    def close(self) -> None:
        if self.has_drawn:
            self.draw("")

    def draw(self, line: str) -> None:
        print(f"\r{line:{LINE_WIDTH}}\r", end="", file=sys.stderr, flush=True)
        self.has_drawn = True
