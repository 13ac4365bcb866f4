"""The warning for an answer that lies beyond the end of follow-up."""

from ..._base.warnings import DataWarning, warn


def warn_beyond_follow_up(
    answer: str, end: float, allowed: tuple[float, float], remedy: str, others: int = 0
) -> str:
    """Warn that the data fix `answer` only within the `allowed` range, as follow-up stops at `end`.

    `answer` names one figure, such as "survival at 60", and `others` counts the further figures of
    the same call that are in a like state. `remedy` names a call that gives a sound answer.
    """
    least, most = allowed
    message = (
        f"{answer} reaches beyond follow-up, which ends at {end:g}: "
        f"the data allow {_rounded(least)} to {_rounded(most)}"
    )
    if others:
        message += f", and leave {others:,} more of these answers open too"
    return warn(f"{message}; {remedy}", DataWarning)


def _rounded(value: float) -> str:
    """Three significant digits, or all those before the point."""
    return f"{value:.3g}" if abs(value) < 999 else f"{value:.0f}"
