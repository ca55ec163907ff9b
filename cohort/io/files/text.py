"""Text files, however they were saved."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Generator
from pathlib import Path

from cohort.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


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
    encoding = _wide_encoding(content)
    text = content.decode(encoding) if encoding else decode_bytewise(content)
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def decode_bytewise(content: bytes) -> str:
    """Decode UTF-8, and any bytes that are not as Windows-1252."""
    text = content.decode("utf-8", "surrogateescape")
    return text if text.isascii() else text.translate(_WINDOWS_1252)


def is_western(path: Path) -> bool:
    """Whether a text file is Unicode or may be Windows-1252, where accents come few at a time."""
    content = path.read_bytes()
    words = [] if _wide_encoding(content) else re.findall(rb"[\x80-\xff]{4,}", content)
    return all(word.decode("utf-8", "ignore").encode() == word for word in words)


def _wide_encoding(content: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:200]
    if marked is None and start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked


def natural_key(text: str) -> tuple[list[str | int], str]:
    """Sort ``run2`` before ``run10``."""
    parts = re.split(r"([0-9]+)", text)
    return [int(part) if odd % 2 else part.casefold() for odd, part in enumerate(parts)], text
