"""Cubes and SEG-Y on gs:// and az://, against emulators on loopback."""

import base64
import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import fsspec
import pytest

from field_files import inventory, towed, write
from running import free_port, listening, started, wait_for
from upwave.cube import export as exporting
from upwave.cube.export import export_job
from upwave.cube.ingest import ingest_job
from upwave.errors import InputError
from upwave.files import storage
from upwave.files.assembly import assembly

KEY = base64.b64encode(b"dummy-secret-key").decode()


def google(port, monkeypatch):
    # Without these, the client would look for credentials, and ask Google about the bucket.
    monkeypatch.setenv("GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT", "false")
    monkeypatch.setenv("NO_GCE_CHECK", "true")
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{port}")
    for protocol in ("gs", "gcs"):
        monkeypatch.setitem(fsspec.config.conf, protocol, {"token": "anon", "project": "dummy"})
    pytest.importorskip("gcsfs")
    pytest.importorskip("gcp_storage_emulator")
    where = ["--host", "127.0.0.1", "--port", port]
    return [sys.executable, "-m", "gcp_storage_emulator", "start", *where, "--in-memory"]


def azure(port, monkeypatch):
    pytest.importorskip("adlfs")
    if not shutil.which("azurite-blob"):
        pytest.skip("Azurite is not installed: npm install --global azurite")
    monkeypatch.setenv("AZURITE_ACCOUNTS", f"dummy:{KEY}")
    monkeypatch.setenv(
        "AZURE_STORAGE_CONNECTION_STRING",
        f"DefaultEndpointsProtocol=http;AccountName=dummy;AccountKey={KEY};"
        f"BlobEndpoint=http://127.0.0.1:{port}/dummy",
    )
    flags = ["--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck", "--silent"]
    return ["azurite-blob", "--blobHost", "127.0.0.1", "--blobPort", port, *flags]


@pytest.fixture(params=["gs", "az"])
def bucket(request, tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("AZURE_", "GOOGLE_"))]:
        monkeypatch.delenv(name)
    port, url = free_port(), f"{request.param}://traces"
    server = {"gs": google, "az": azure}[request.param](port, monkeypatch)
    with started(server, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_for(lambda: listening(port))
        system, path = storage.filesystem(url)
        system.mkdir(path)
        yield url
        type(system).clear_instance_cache()


def test_a_file_goes_through_a_cube_and_appears_only_when_whole(tmp_path, bucket, monkeypatch):
    monkeypatch.setattr(exporting, "PIECE_BYTES", 5000)
    monkeypatch.setattr(exporting, "SMALLEST_PART", 10_000)
    original = Path(write(tmp_path / "a.sgy", towed())).read_bytes()
    storage.write_bytes(f"{bucket}/a.sgy", original)
    ingest_job(inventory(f"{bucket}/a.sgy"), f"{bucket}/cube").run()
    job = export_job(f"{bucket}/cube", f"{bucket}/b.sgy")
    (token,) = job.prepare()
    with pytest.raises(FileNotFoundError):
        assembly(f"{bucket}/b.sgy").finish(token, [job.piece(0, [token]), "lost"])
    gc.collect()
    assert not storage.exists(f"{bucket}/b.sgy")
    for _ in range(2):
        export_job(f"{bucket}/cube", f"{bucket}/b.sgy").run()
    assert storage.read_bytes(f"{bucket}/b.sgy") == original
    assert storage.names_in(bucket) == [".b.sgy.upwave", "a.sgy", "b.sgy", "cube"]
    storage.write_bytes(f"{bucket}/mine.sgy", original)
    with pytest.raises(InputError, match="did not write"):
        export_job(f"{bucket}/cube", f"{bucket}/mine.sgy")
