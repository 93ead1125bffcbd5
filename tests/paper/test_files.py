"""Files that `write_all` moves into place are as if written there."""

import os
from pathlib import Path

import pytest

from bmclib.paper.files import write_all


@pytest.mark.parametrize("umask", [0o022, 0o002])
def test_files_and_the_folder_they_pass_through_have_ordinary_permissions(
    umask, tmp_path, monkeypatch
):
    # On Windows a file takes its access list from the folder that it was made in.
    folders, replace = [], Path.replace

    def watched(path, target):
        folders.append(path.parent.stat().st_mode)
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", watched)
    figure, plain = tmp_path / "new/figures/a.png", tmp_path / "plain/a.png"
    before = os.umask(umask)
    try:
        plain.parent.mkdir()
        plain.touch()
        write_all({figure: b"first"})
        write_all({figure: b"second"})
    finally:
        os.umask(before)
    assert set(folders) == {plain.parent.stat().st_mode}
    assert figure.stat().st_mode == plain.stat().st_mode
    assert figure.read_bytes() == b"second" and os.listdir(figure.parent) == ["a.png"]
