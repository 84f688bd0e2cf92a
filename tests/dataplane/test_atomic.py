import pytest

from reweave.dataplane.atomic import replacing, write_file


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    write_file(tmp_path / "plan", "old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "plan") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("plan", "old")]


def test_a_link_and_a_mode_are_kept(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    write_file(tmp_path / "link", "Zürich")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == "Zürich".encode()
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_an_error_names_the_file_that_was_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        write_file(tmp_path / "absent" / "plan", "")
    assert caught.value.filename == str(tmp_path / "absent" / "plan")
