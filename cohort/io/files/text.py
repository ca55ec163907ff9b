"""Text files, however they were saved, and numbers as people write them."""

import codecs
import gzip
import io
import json
import re
import unicodedata
import zlib
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import Any

from cohort.errors import DataError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# By the surrogates that stand for bytes which are no UTF-8.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}

_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
# By the decimal mark. The other one, or an apostrophe, may mark the thousands.
_NUMBER_FORMS = {
    mark: re.compile(
        rf"[+-]?([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][+-]?[0-9]+)?"
        rf"|[+-]?[1-9][0-9]{{0,2}}([{other}'][0-9]{{3}})+([{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_FULL_WIDTH = re.compile("[\uff00-\U0010ffff]")
"""From here on lie the wide digits and signs of East Asian keyboards."""
# The minus sign, and the apostrophe and spaces that typesetters put between thousands.
_SIGNS = str.maketrans({"\u2212": "-", **dict.fromkeys("\u2019\u00a0\u2009\u202f", "'")})


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 or Windows-1252 text, without byte-order mark and with Unix line ends."""
    try:
        return decode(Path(path).read_bytes())
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from error
    except UnicodeError as error:
        raise DataError(f"{path} is damaged or is not text. Save it again as UTF-8.") from error


def text_blocks(path: Path, size: int) -> Generator[str, None, None]:
    """Decode a large file as ``read_text`` does, ``size`` characters at a time, and unpack gzip."""
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if is_packed else path.open("rb") as file:
        try:
            encoding = _wide_encoding(file.read(200)) or "utf-8"
            file.seek(0)
            text = io.TextIOWrapper(file, encoding, "surrogateescape")
            while block := text.read(size):
                if not block.isascii():
                    block = block.translate(_WINDOWS_1252).replace("\ufeff", "")
                yield block.replace("\x1a", "")
        except UnicodeError as error:
            raise DataError("it is not text, or is damaged. Copy or export it again.") from error
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise DataError(f"it is truncated or damaged ({error}). Copy it again.") from error


def decode(content: bytes) -> str:
    """Decode as ``read_text`` does."""
    if encoding := _wide_encoding(content):
        text = content.decode(encoding)
    else:
        text = decode_bytewise(content)
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def decode_bytewise(content: bytes) -> str:
    """Decode UTF-8, and any bytes that are not as Windows-1252."""
    text = content.decode("utf-8", "surrogateescape")
    if text.isascii():
        return text
    return text.translate(_WINDOWS_1252)


def is_western(path: Path) -> bool:
    """Whether a text file is Unicode or may be Windows-1252, where accents come few at a time."""
    content = path.read_bytes()
    if _wide_encoding(content):
        return True
    words = re.findall(rb"[\x80-\xff]{4,}", content)
    return all(word.decode("utf-8", "ignore").encode() == word for word in words)


def _wide_encoding(content: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return name
    # Without a mark, UTF-16 shows by the zero byte that each Latin letter has.
    start = content[:200]
    if start.count(0) <= len(start) / 4:
        return None
    if start[1::2].count(0) > start[::2].count(0):
        return "utf-16-le"
    return "utf-16-be"


def natural_key(text: str) -> tuple[list[str | int], str]:
    """Sort ``run2`` before ``run10``."""
    parts: list[str | int] = []
    for index, part in enumerate(re.split(r"([0-9]+)", text)):
        if index % 2:  # text and numbers take turns
            parts.append(int(part))
        else:
            parts.append(part.casefold())
    return parts, text


def is_number(text: str) -> bool:
    """Whether this is a number without marks for thousands."""
    return bool(_PLAIN_NUMBER.fullmatch(text))


def readings(text: str) -> dict[str, float]:
    """The value of a text, for each decimal mark with which it is a number."""
    if not text.isascii():
        text = _FULL_WIDTH.sub(lambda sign: unicodedata.normalize("NFKC", sign[0]), text)
        text = text.translate(_SIGNS)
    return {
        mark: float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))
        for mark, form in _NUMBER_FORMS.items()
        if form.fullmatch(text)
    }


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these texts leave no doubt about."""
    marks: set[str] = set()
    for text in set(texts):
        found = readings(text)
        if len(found) == 1:
            marks.update(found)
    return marks


def read_json(file: Path) -> dict[str, Any]:
    """Empty if the file is missing or holds anything but a JSON object."""
    try:
        content = json.loads(file.read_bytes())
    except (OSError, ValueError):
        return {}
    if not isinstance(content, dict):
        return {}
    return content
