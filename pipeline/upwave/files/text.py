"""Text files as people save them."""

import codecs

from upwave.errors import InputError
from upwave.files import storage

LARGEST_TEXT = 16 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(url: str, limit: int = LARGEST_TEXT) -> str:
    """The file's text with plain line ends, whatever its encoding."""
    try:
        content = storage.read_bytes(url, 0, limit + 1)
    except FileNotFoundError:
        raise InputError(f"{url}: no such file.\nCheck the path.") from None
    except IsADirectoryError:
        raise InputError(f"{url}: this is a folder.\nName a text file.") from None
    except PermissionError:
        raise InputError(f"{url}: you may not read this file.\nCheck its permissions.") from None
    if len(content) > limit:
        raise InputError(
            f"{url}: the file is over the limit of {limit / 2**20:g} MiB for a text file of its "
            "kind.\nCheck that the path names the right file."
        )
    text = _decoded(content)
    if text is None or "\0" in text:
        raise InputError(f"{url}: this is not a text file.\nSave it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _decoded(content: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content:
        little = content[1::2].count(0) > content[::2].count(0)
        encodings = ["utf-16-le" if little else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None
