"""The one place where a user's bytes become text."""

import codecs
from pathlib import Path

from ate.errors import InputError

MAX_BYTES = 20_000_000


def read_text(path: Path) -> str:
    """The text of a UTF-8 or UTF-16 file. Other encodings are refused: a wrong guess could turn µ into m."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: a file may have at most {MAX_BYTES // 1_000_000} MB")
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
