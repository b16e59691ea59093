"""From bytes to lines of text."""

import codecs
import re
from collections.abc import Callable, Generator
from io import TextIOWrapper

from charset_normalizer import from_bytes

from ensemble.errors import SurveyError
from modeshift.survey.source import Source

MAX_LINE_CHARACTERS = 4_000_000

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1258), 932, 936, 949, 950)]
_SAMPLE_LINES = 500
# The mark of a wrong page: Białystok read as Bia³ystok.
_SYMBOL_IN_A_WORD = re.compile(r"[A-Za-z][\xa1-\xac\xaf-\xb3\xb6\xb8-\xbf][A-Za-z]")

# Decoders work a block ahead, so a bad byte is marked, and reported when its line comes up.
_BAD_BYTE = "\udfff"
codecs.register_error("modeshift-mark", lambda error: (_BAD_BYTE, getattr(error, "end", 0)))


def find_encoding(source: Source, note: Callable[[str], None]) -> str:
    """A Unicode encoding where the bytes show one, else the likeliest Windows code page."""
    for mark, encoding in _MARKS.items():
        if source.start.startswith(mark):
            return encoding
    even, odd = source.start[::2].count(0), source.start[1::2].count(0)
    if abs(even - odd) > len(source.start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if not (foreign := _lines_that_are_not_utf8(source)):
        return "utf-8"
    page = _likeliest_code_page(b"\n".join(foreign))
    note(f"{source.name}: not UTF-8, so read as {page}; if letters look wrong, set --encoding")
    return page


def read_lines(source: Source, encoding: str) -> Generator[str, None, None]:
    """The lines, with any line end turned into a newline."""
    with source.open() as stream, TextIOWrapper(stream, encoding, "modeshift-mark") as text:
        number = 0
        try:
            while line := text.readline(MAX_LINE_CHARACTERS + 1):
                number += 1
                if _BAD_BYTE in line:
                    raise _not_text(source, number, encoding)
                if "\0" in line:
                    raise SurveyError(
                        f"{source.name}, line {number}: holds a NUL character; remove it, "
                        "save the file as CSV or xlsx, or name its encoding with --encoding"
                    )
                if len(line) > MAX_LINE_CHARACTERS:
                    raise SurveyError(
                        f"{source.name}, line {number}: longer than {MAX_LINE_CHARACTERS:,} "
                        "characters; give a table with one trip a line"
                    )
                yield line.removeprefix("\ufeff") if number == 1 else line
        except UnicodeError:  # UTF-16 was asked for, and the file has no byte-order mark
            raise _not_text(source, number + 1, encoding) from None


def _not_text(source: Source, line: int, encoding: str) -> SurveyError:
    return SurveyError(
        f"{source.name}, line {line}: this is not {encoding} text; "
        "save it as CSV or xlsx, or name its encoding with --encoding"
    )


def _lines_that_are_not_utf8(source: Source) -> list[bytes]:
    """Empty for a UTF-8 file, even a damaged one: a code page would garble its sound lines."""
    foreign: list[bytes] = []
    sound = 0
    with source.open() as stream:
        while block := stream.read(2**20) + stream.readline(MAX_LINE_CHARACTERS):
            if block.isascii():
                continue
            for line in block.splitlines():
                if line.isascii():
                    continue
                try:
                    line.decode()
                    sound += 1
                except UnicodeDecodeError:
                    foreign.append(line[:2000])
            if sound + len(foreign) >= _SAMPLE_LINES:
                break
    return foreign[:_SAMPLE_LINES] if len(foreign) > sound else []


def _likeliest_code_page(sample: bytes) -> str:
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False)
    # A few place names say little about the language, so the commonest page wins a tie.
    best = min(
        matches,
        key=lambda match: (
            len(_SYMBOL_IN_A_WORD.findall(str(match))),
            match.chaos,
            "cp1252" not in match.could_be_from_charset,
        ),
        default=None,
    )
    return "cp1252" if best is None or "cp1252" in best.could_be_from_charset else best.encoding
