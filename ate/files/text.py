"""The one place where a user's bytes become text."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from ate.errors import InputError

MAX_BYTES = 20_000_000

_MARKS = {  # UTF-32 first, since its mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SIGNS_IN_UTF8 = re.compile(rb"\xc2[\xb0\xb5]|\xce[\xa9\xbc]|\xe2[\x84\x88]")  # °, µ, Ω, ℃, the minus
_SAMPLE_BYTES = 8  # how much of an unreadable line a message shows
_BEYOND_ASCII = re.compile(r"[^\0-\x7f]+")
_SIGNS = "µ°º±×÷–—‘’“”„«»…•·€£§©®™²³¼½¾‰\xa0"
_ACCENTED = re.compile(r"[À-ÖØ-öø-ÿŒœŠšŽžŸ]{1,3}")


def read_bytes(path: Path, most: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    if len(data) > most:
        raise InputError(f"{path}: such a file may have at most {most // 1_000_000} MB")
    return data


def read_text(path: Path, most: int = MAX_BYTES) -> str:
    return decode(path, read_bytes(path, most))


def decode(path: Path, data: bytes) -> str:
    """The text, with plain line ends. An encoding is taken only on evidence."""
    marked = _marked_encoding(data) or _unmarked_utf16(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(marked or "utf-8", "replace").count("\n") + 1
        if marked:
            raise InputError(
                f"{path}, line {line}: the file begins as {marked.upper()}, but this line is not"
            ) from None
        text = _from_code_page(f"{path}, line {line}", data, error.start)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; save it as UTF-8")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    return None


def _unmarked_utf16(data: bytes) -> str | None:
    """No other text has zero bytes, and in UTF-16 they are the high halves of ASCII."""
    even, odd = data[::2].count(0), data[1::2].count(0)
    characters = len(data) / 2
    if max(even, odd) <= characters / 2:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _from_code_page(place: str, data: bytes, first: int) -> str:
    """Most bytes are valid in both code pages: `µA` in one is `礎` in the other. Only one may make sense."""
    readings = []
    if not _SIGNS_IN_UTF8.search(data[:first]):
        for name, sensible in (("cp1252", _is_western), ("gb18030", _is_chinese)):
            with suppress(UnicodeDecodeError):
                text = data.decode(name)
                if all(map(sensible, _BEYOND_ASCII.finditer(text))):
                    readings.append(text)
    if len(readings) == 1:
        return readings[0]
    sample = data[first : first + _SAMPLE_BYTES].splitlines()[0]
    raise InputError(
        f"{place}: this is not UTF-8, and nothing shows whether it is {sample.decode('cp1252', 'replace')!r} "
        f"(Windows-1252), {sample.decode('gb18030', 'replace')!r} (GB18030) or neither; save the file as UTF-8"
    )


def _is_western(run: re.Match[str]) -> bool:
    """Common signs, and accented letters that are alone or part of a word."""
    letters = run[0].strip(_SIGNS)
    beside = run.string[max(run.start() - 1, 0) : run.end() + 1]
    in_word = len(run[0]) == 1 or re.search("[A-Za-z]", beside)
    return not letters or bool(_ACCENTED.fullmatch(letters) and in_word)


def _is_chinese(run: re.Match[str]) -> bool:
    """Everyday characters or signs. A Western sign and the letter after it make a rare character instead."""
    return any(_is_everyday(character.encode("gb18030")) for character in run[0])


def _is_everyday(code: bytes) -> bool:
    is_long = len(code) == 4  # holds digits, so Western text does not make it by chance
    in_gb2312 = min(code) >= 0xA1
    is_sign = code[0] == 0xA8
    return is_long or in_gb2312 or is_sign
