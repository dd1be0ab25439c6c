"""Private keys wait for their charge in bounded memory, where nobody else can read them."""

import os
import tempfile

import pytest

from dprovdb.errors import Error
from dprovdb.sources.spool import spooled
from tests.state.purchases import hidden, rows_in


@pytest.mark.parametrize("count", [0, 1, 4096, 4097, 4 * 4096, 4 * 4096 + 1, 9 * 4096])
def test_the_rows_are_read_at_once_and_cut_in_order(count):
    chunks = spooled(rows := hidden(count))
    assert next(rows, None) is None
    whole, rest = divmod(count, 4096)
    assert [len(chunk.keys) for chunk in chunks] == [4096] * whole + [rest] * bool(rest)
    assert rows_in(chunks) == list(hidden(count))
    assert all(one.keys == other.keys for one, other in zip(chunks, chunks, strict=True))


def test_the_file_has_no_name_shows_no_key_and_closes_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    chunks = spooled(hidden(30_000))
    file = chunks._file
    assert not list(tmp_path.iterdir()) and os.fstat(file.fileno()).st_mode & 0o077 == 0
    data = os.pread(file.fileno(), 10**7, 0)
    assert len(data) > 400_000 and b"hidden" not in data
    del chunks
    assert file.closed


def test_a_folder_that_cannot_be_written_gets_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(Error, match="cannot use a temporary file: No such file"):
        spooled(hidden(30_000))
