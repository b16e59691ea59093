"""Users' text and counts, made fit for messages, terminals and printed TOML."""

from collections.abc import Iterable


def printable(text: str) -> str:
    r"""Text that cannot break a line or steer the terminal.

    >>> printable("a\x1b[2J")
    'a\\x1b[2J'
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def printable_toml(toml: str) -> str:
    """TOML allows some characters in strings that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else f"\\U{ord(c):08x}" for c in toml)


def quoted(text: str) -> str:
    """A user's text, fit for a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Iterable[str], most: int = 12) -> str:
    """The first few, quoted.

    >>> listed(["bus", "car", "walk"], most=2)
    "'bus', 'car', ..."
    """
    names = list(texts)
    return ", ".join(map(quoted, names[:most])) + (", ..." if names[most:] else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
