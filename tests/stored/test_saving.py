"""`save` replaces a file only once the new one is whole."""

import errno
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

import latentrank as lr

OLD, NEW = lr.NPMLE([1, 2, 3]).fit(), lr.NPMLE(range(1, 2002)).fit()
pytestmark = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX files")


@pytest.fixture
def path(tmp_path):
    OLD.save(tmp_path / "fit.pkl")
    return tmp_path / "fit.pkl"


def test_a_write_that_runs_out_of_room_leaves_the_old_file(path):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"fit\.pkl") as raised:
            NEW.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert raised.value.errno == errno.EFBIG
    assert lr.load(path).nobs == 3
    assert list(path.parent.iterdir()) == [path]


def test_an_interruption_leaves_the_old_file(path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        NEW.save(path)
    assert lr.load(path).nobs == 3
    assert list(path.parent.iterdir()) == [path]


def test_a_replaced_file_keeps_its_permissions_and_the_links_to_it(path):
    path.chmod(0o600)
    link = path.with_name("latest")
    link.symlink_to(path)
    NEW.save(link)
    assert link.is_symlink()
    assert lr.load(path).nobs == 2001
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_read_only_file_is_not_replaced(path):
    path.chmod(0o400)
    if os.access(path, os.W_OK):
        pytest.skip("this user may write any file")
    with pytest.raises(PermissionError):
        NEW.save(path)
    assert lr.load(path).nobs == 3


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        read = pool.submit(lr.load, tmp_path / "pipe")
        NEW.save(tmp_path / "pipe")
        assert read.result().nobs == 2001


def test_a_missing_folder_is_reported_by_the_name_that_was_given(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.fit\.pkl"):
        NEW.save(tmp_path / "absent" / "fit.pkl")


def test_a_file_that_cannot_be_renamed_over_is_written_in_place(path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    monkeypatch.setattr(type(path), "replace", refuse)
    NEW.save(path)
    assert lr.load(path).nobs == 2001
    assert list(path.parent.iterdir()) == [path]
