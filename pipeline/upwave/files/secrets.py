"""Keeps credentials out of messages, logs and stored files."""

import os
import re

HIDDEN = "<hidden>"
_SECRET_NAME = re.compile(r"secret|token|passw|credential|access_key|api_key|private_key", re.I)
_IN_URL = re.compile(
    r"(?<=://)[^/\s@:]*:[^\s@]*(?=@)|(?<=[?&])[\w-]*(sig|token|cred)[\w-]*=[^&\s]*", re.I
)


def holds_credentials(url: str) -> bool:
    return "://" in url and bool(_IN_URL.search(url))


def hidden(text: str) -> str:
    """`text` without the credentials of any URL in it, or those of this process's environment."""
    for name, value in os.environ.items():
        if len(value) >= 8 and _SECRET_NAME.search(name) and not os.path.isabs(value):
            text = text.replace(value, HIDDEN)
    return _IN_URL.sub(HIDDEN, text)
