"""One large file, written in parts by many workers, that gets its name only when it is whole."""

import os
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from upwave.errors import InputError, UpwaveError
from upwave.files import ownership, storage

SMALLEST_PART = 5 * 2**20  # Bytes in each part of an S3 upload but the last.
MOST_PARTS = 10_000  # In an S3 upload.
_OBJECT_STORES = ("gs", "gcs", "az", "abfs", "abfss", "memory")  # Besides S3.


@dataclass(frozen=True)
class Assembly(ABC):
    """`begin` gives the token that the other calls take. Parts count from 0."""

    url: str

    @abstractmethod
    def begin(self) -> str:
        """Start afresh, and discard what earlier attempts left."""

    @abstractmethod
    def write(
        self, token: str, part: int, position: int, blocks: Iterable[bytes | memoryview]
    ) -> str:
        """Write one part, which starts at byte `position`. Gives its receipt."""

    @abstractmethod
    def intact(self, token: str) -> bool:
        """Whether the parts written so far are still there. Raises if the storage cannot say."""

    @abstractmethod
    def finish(self, token: str, receipts: list[str]) -> None:
        """Give the file its name, and mark it as Upwave's."""

    def finished(self, token: str) -> bool:
        """Whether the file that is there came from this attempt."""
        return ownership.mark_of(self.url, "result") == token.partition(":")[0]

    @abstractmethod
    def discard(self) -> None:
        """Remove every unfinished attempt at this file."""


def assembly(url: str) -> Assembly:
    """The way to write `url` in parts. A link is written through."""
    if not storage.is_remote(url):
        return _LocalFile(storage.real(url))
    if storage.is_s3(url):
        return _Upload(url)
    if url.partition("://")[0] not in _OBJECT_STORES:
        raise InputError(
            f"{url}: this storage cannot take SEG-Y.\nWrite to a disk, s3://, gs:// or az://."
        )
    return _JoinedObjects(url)


class _LocalFile(Assembly):
    def _partial(self, token: str) -> str:
        folder, name = os.path.split(self.url)
        return os.path.join(folder, f".{name[-48:]}.{self._mark}{token}.partial")

    @property
    def _mark(self) -> str:
        return uuid.uuid5(uuid.NAMESPACE_URL, os.path.basename(self.url)).hex[:8]

    def begin(self) -> str:
        token = uuid.uuid4().hex[:8]
        try:
            os.makedirs(os.path.dirname(self.url), exist_ok=True)
            self.discard()
            open(self._partial(token), "xb").close()
        except OSError as error:
            raise InputError(
                f"{self.url}: the file cannot be written ({error.strerror}).\nChoose another path."
            ) from None
        return token

    def write(
        self, token: str, part: int, position: int, blocks: Iterable[bytes | memoryview]
    ) -> str:
        if not self.intact(token):
            raise UpwaveError(
                f"{self.url}: the unfinished file is gone, or this worker does not share its disk."
                "\nRun again, with the output on storage that every worker sees."
            )
        with open(self._partial(token), "r+b") as file:
            file.seek(position)
            for block in blocks:
                file.write(block)
            return str(file.tell())

    def intact(self, token: str) -> bool:
        return os.path.isfile(self._partial(token))

    def finish(self, token: str, receipts: list[str]) -> None:
        if os.path.getsize(self._partial(token)) != int(receipts[-1]):
            self.discard()
            raise UpwaveError(f"{self.url}: the unfinished file was cut short.\nRun again.")
        ownership.install(self._partial(token), self.url, "result", token)

    def discard(self) -> None:
        folder, prefix = os.path.split(self._partial("").removesuffix(".partial"))
        for name in storage.names_in(folder):
            if name.startswith(prefix) and name.endswith(".partial"):
                with suppress(FileNotFoundError):
                    os.unlink(os.path.join(folder, name))


class _Upload(Assembly):
    """An S3 multipart upload. Its token is the object's mark, a colon, and the upload's ID."""

    def _call(self, method: str, key: str = "Key", **arguments: Any) -> Any:
        system, path = storage.filesystem(self.url)
        bucket, name, _ = system.split_path(path)
        return system.call_s3(method, Bucket=bucket, **{key: name}, **arguments)

    def begin(self) -> str:
        try:
            self.discard()
            mark = uuid.uuid4().hex[:8]
            upload = self._call("create_multipart_upload", **ownership.s3_mark("result", mark))
            return f"{mark}:{upload['UploadId']}"
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(
                f"{self.url}: the object cannot be written ({error}).\n"
                "Check the bucket's name and your right to write to it."
            ) from None

    def write(
        self, token: str, part: int, position: int, blocks: Iterable[bytes | memoryview]
    ) -> str:
        body = bytearray()
        for block in blocks:
            body += block
        return self._call(
            "upload_part", UploadId=_upload_id(token), PartNumber=part + 1, Body=body
        )["ETag"]

    def intact(self, token: str) -> bool:
        try:
            self._call("list_parts", UploadId=_upload_id(token), MaxParts=1)
        except FileNotFoundError:
            return False
        except PermissionError:
            # Listing parts is a right of its own. Without it, starting again is the safe course.
            return False
        return True

    def finish(self, token: str, receipts: list[str]) -> None:
        parts = [{"PartNumber": index + 1, "ETag": tag} for index, tag in enumerate(receipts)]
        self._call(
            "complete_multipart_upload",
            UploadId=_upload_id(token),
            MultipartUpload={"Parts": parts},
        )

    def discard(self) -> None:
        # Listing uploads is a right of its own, which a writer need not have.
        with suppress(PermissionError):
            listed = self._call("list_multipart_uploads", key="Prefix")
            for upload in listed.get("Uploads", []):
                if self.url.split("/", 3)[3] == upload["Key"]:
                    self._call("abort_multipart_upload", UploadId=upload["UploadId"])


def _upload_id(token: str) -> str:
    return token.partition(":")[2]


class _JoinedObjects(Assembly):
    """Each part is an object of its own, and `finish` streams them into one.

    That passes the whole file through one process, but needs nothing special of the store.
    """

    @property
    def _folder(self) -> str:
        return storage.join(storage.parent_of(self.url), f".{storage.name_of(self.url)}.parts")

    def begin(self) -> str:
        token = uuid.uuid4().hex[:8]
        try:
            self.discard()
            storage.write_bytes(storage.join(self._folder, f"{token}-start"), token.encode())
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(
                f"{self.url}: the object cannot be written ({error}).\n"
                "Check the bucket's name and your right to write to it."
            ) from None
        return token

    def write(
        self, token: str, part: int, position: int, blocks: Iterable[bytes | memoryview]
    ) -> str:
        name = f"{token}-{part}"
        storage.write_files({storage.join(self._folder, name): list(blocks)})
        return name

    def intact(self, token: str) -> bool:
        return f"{token}-start" in storage.names_in(self._folder)

    def finish(self, token: str, receipts: list[str]) -> None:
        system, path = storage.filesystem(self.url)
        file = system.open(path, "wb", autocommit=False)
        try:
            for name in receipts:
                file.write(storage.read_bytes(storage.join(self._folder, name)))
            file.close()
        except BaseException:
            # Azure's client would publish the short file as it is closed, or collected.
            file.closed = True
            file.discard()
            raise
        file.commit()
        ownership.mark_object(self.url, "result", token)
        self.discard()

    def discard(self) -> None:
        storage.remove(self._folder)
