import errno

import pytest
from gnuradio.fddcsi.files import output


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "result"
    path.write_text("old")
    return path


def test_an_existing_file_is_kept_unless_asked(old):
    with pytest.raises(FileExistsError, match="--force"):
        output.create(old)
    with pytest.raises(FileExistsError, match="--force"):
        output.write_text(old, "new")
    assert old.read_text() == "old"
    output.write_text(old, "new", overwrite=True)
    assert old.read_text() == "new"


def test_an_interrupted_write_leaves_the_old_file_and_no_litter(old):
    with pytest.raises(KeyboardInterrupt), output.writing(old, overwrite=True) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "result"
    with pytest.raises(FileExistsError), output.writing(path):
        path.write_text("theirs")
    assert path.read_text() == "theirs"


def test_a_link_is_written_through(old):
    link = old.with_name("link")
    link.symlink_to(old)
    output.write_text(link, "new", overwrite=True)
    assert link.is_symlink() and old.read_text() == "new"


def test_a_full_disk_is_named():
    with pytest.raises(OSError, match="/dev/full: the disk is full") as caught:
        output.write_text("/dev/full", "text")
    assert caught.value.errno == errno.ENOSPC
    with output.create("/dev/full") as file, pytest.raises(OSError, match="disk is full"):
        output.write_all(file, b"data")


def test_a_missing_directory_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="no directory"):
        output.check_new(tmp_path / "absent" / "result")
