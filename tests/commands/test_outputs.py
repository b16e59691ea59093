import pytest

from modeshift.cli.outputs import writing


def test_a_linked_output_is_replaced_whole_or_not_at_all(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    file.write_text("old")
    file.chmod(0o600)
    link.symlink_to("file")
    with pytest.raises(KeyboardInterrupt), writing(link):
        raise KeyboardInterrupt
    assert file.read_text() == "old"
    with writing(link) as output:
        output.write("new")
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", 0o600)
    assert link.is_symlink()
    assert set(tmp_path.iterdir()) == {file, link}


def test_a_file_that_the_shell_holds_open_is_written_in_place(tmp_path):
    with (tmp_path / "redirected").open("w+") as held:
        (link := tmp_path / "stdout").symlink_to(f"/dev/fd/{held.fileno()}")
        with writing(link) as output:
            output.write("new")
        held.seek(0)
        assert held.read() == "new"
