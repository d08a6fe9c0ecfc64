"""A save replaces a file whole, or leaves it as it was."""

import contextlib
import os
import stat

import pytest

from tests.helpers import BASE, fit

resource = pytest.importorskip("resource", reason="these are tests of POSIX files")


@contextlib.contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("suffix", ["docx", "rtf", "html", "tex", "csv", "txt"])
@pytest.mark.parametrize("has_hard_link", [False, True])
def test_a_failed_save_keeps_the_old_file(suffix, has_hard_link, tmp_path):
    table, file = fit(BASE).table(), tmp_path / f"table.{suffix}"
    table.save(file)  # so that nothing is imported while the disk is full
    file.write_text("old")
    if has_hard_link:
        os.link(file, tmp_path / "link")
    with pytest.raises(OSError, match="too large"), full_disk():
        table.save(file)
    assert file.read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 1 + has_hard_link


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_links_and_permissions_are_kept(link, tmp_path):
    table, file, other = fit(BASE).table(), tmp_path / "table.txt", tmp_path / "link.txt"
    file.write_text("old" * 999)
    file.chmod(0o640)
    link(file, other)
    table.save(other)
    assert other.samefile(file)
    assert file.read_text() == f"{table}\n"
    assert stat.S_IMODE(file.stat().st_mode) == 0o640


def test_a_new_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    fit(BASE).table().save(tmp_path / "table.txt")
    assert (tmp_path / "table.txt").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_a_read_only_file_is_not_replaced(tmp_path):
    file = tmp_path / "table.txt"
    file.touch(0o444)
    if os.access(file, os.W_OK):
        pytest.skip("this user may write to any file")
    with pytest.raises(PermissionError):
        fit(BASE).table().save(file)


def test_an_error_names_the_users_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent/table\.txt"):
        fit(BASE).table().save(tmp_path / "absent" / "table.txt")
