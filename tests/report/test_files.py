import errno
import os

import pytest

from torch_adrkte import InputError
from torch_adrkte.files import check_destination, write_atomically


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(tmp_path, monkeypatch):
    def fill_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (page := tmp_path / "page.html").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fill_disk)
    with pytest.raises(InputError, match=r"--report .* cannot be written: No space"):
        write_atomically(str(page), b"new", "--report")
    assert page.read_bytes() == b"old" and list(tmp_path.iterdir()) == [page]


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    (page := tmp_path / "page.html").write_bytes(b"old")
    page.chmod(0o640)
    (link := tmp_path / "latest.html").symlink_to(page)
    write_atomically(str(link), b"new", "--report")
    assert link.is_symlink() and page.read_bytes() == b"new"
    assert page.stat().st_mode & 0o777 == 0o640


def test_a_new_file_has_the_usual_permissions(tmp_path):
    (usual := tmp_path / "usual").touch()
    write_atomically(str(tmp_path / "page.html"), b"new", "--report")
    assert (tmp_path / "page.html").stat().st_mode == usual.stat().st_mode


def test_checking_leaves_nothing_behind(tmp_path):
    check_destination(str(tmp_path / "page.html"), "--report", str(tmp_path / "log.csv"))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["", "new/", "x" * 300 + ".html"], ids=["empty", "slash", "long"])
def test_names_that_cannot_be_files(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="--report"):
        check_destination(name, "--report", "log.csv")
