import csv
import gzip

import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.support.files import atomic_write, read_text, write_rows

TEXT = "* Zürich\nROWS\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_text_is_decoded(tmp_path, encoding, pack):
    (tmp_path / "f").write_bytes(pack(TEXT.replace("\n", "\r\n").encode(encoding)))
    assert read_text(tmp_path / "f") == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "truncated gzip"),
        (TEXT.encode("utf-16")[:-1], "not valid UTF-16"),
        (b"PK\x03\x04\x14\0 an archive", "not a text file"),
    ],
)
def test_unreadable_files(tmp_path, data, cause):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f")


def test_a_gzip_file_that_grows_a_thousandfold_is_refused_before_its_end(tmp_path):
    piece = gzip.compress(b" " * 2**23)
    (tmp_path / "f").write_bytes(piece * 2)
    assert len(read_text(tmp_path / "f")) == 2**24
    (tmp_path / "f").write_bytes(piece * 15 + b"damage that is never reached")
    with pytest.raises(InputError, match="more than 100 MB .* unpack it first"):
        read_text(tmp_path / "f")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write("new")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_write_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with atomic_write(link) as file:
        file.write(TEXT)
    assert link.is_symlink() and read_text(target) == TEXT
    assert target.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("name", "cause"), [(".", "it is a folder"), ("a/b", "does not exist")])
def test_unwritable_paths(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause), atomic_write(tmp_path / name):
        pass


def test_names_stay_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    with atomic_write(tmp_path / "f") as file:
        write_rows(file, [["=A1", "+x", "-x", "@x", "y[1,2]", -1.5, None]])
    with open(tmp_path / "f", newline="") as file:
        assert list(csv.reader(file)) == [["'=A1", "'+x", "'-x", "'@x", "y[1,2]", "-1.5", ""]]
