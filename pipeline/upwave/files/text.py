"""Text files as people save them."""

import codecs
import re

from upwave.errors import InputError
from upwave.files import storage

LARGEST_TEXT = 16 * 2**20  # Bytes. A larger file was named by mistake.
UNREADABLE = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(url: str, limit: int = LARGEST_TEXT) -> str:
    """The file's text with plain line ends, from Unicode or Windows-1252.

    The letters of other code pages become `UNREADABLE`, which does no harm in a comment.
    """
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
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if not encoding and b"\0" in content:
        little = content[1::2].count(0) > content[::2].count(0)
        encoding = "utf-16-le" if little else "utf-16-be"
    if not encoding:
        return re.sub("[\udc80-\udcff]+", _western, content.decode(errors="surrogateescape"))
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None


def _western(stray: re.Match[str]) -> str:
    """Bytes that are not UTF-8, as Windows-1252 if that makes a sign or a few accented letters."""
    text = stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")
    rest = re.sub("[\xa0“”„‘’–—]", "", text)
    return text if len(rest) <= 1 or (len(rest) <= 3 and rest.isalpha()) else UNREADABLE
