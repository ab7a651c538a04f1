import pytest

import upwave
from running import write_line, write_workflow


@pytest.fixture(scope="session")
def line(tmp_path_factory):
    return write_line(tmp_path_factory.mktemp("line"))


@pytest.fixture(scope="session")
def reference(line, client, tmp_path_factory):
    """The bytes that one undisturbed worker makes of the line."""
    folder = tmp_path_factory.mktemp("reference")
    upwave.run(write_workflow(folder, line), client)
    return (folder / "result.sgy").read_bytes()
