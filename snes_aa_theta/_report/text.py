"""Words for people, some of which come from a file that anyone may have written."""

from collections.abc import Callable


class ReportError(Exception):
    """A failure whose message is all that the user needs."""


def plain(text: str, width: int = 40, allowed: Callable[[str], bool] = str.isprintable) -> str:
    """Spell out control characters, as \\x1b, and shorten a long text in the middle."""
    if len(text) > width:
        text = text[: width // 2] + "..." + text[width // 2 + 3 - width :]
    return "".join(c if allowed(c) else c.encode("unicode_escape").decode() for c in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: list[str], most: int, total: int = 0) -> str:
    rest = (total or len(items)) - most
    return ", ".join(items[:most]) + (f" and {rest:,} more" if rest > 0 else "")
