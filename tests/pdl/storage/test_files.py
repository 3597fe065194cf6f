from pathlib import Path

import pytest

from pdl.storage.files import atomic


def test_a_folder_survives_an_interrupt_while_it_is_replaced(tmp_path, monkeypatch):
    def interrupted(self, target):
        raise KeyboardInterrupt

    (folder := tmp_path / "controller").mkdir()
    (folder / "file").write_text("old")
    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), atomic(folder) as scratch:
        scratch.mkdir()
        (scratch / "file").write_text("new")
    assert list(tmp_path.iterdir()) == [folder] and (folder / "file").read_text() == "old"
