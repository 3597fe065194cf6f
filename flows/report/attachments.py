"""Pictures and tables that a stage leaves for the report page.

The page shows what was left in the report's own folder, and in the folder and the `fit/` of the
episode that it features.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from flows.workspace.runs import FORMAT_VERSION
from pdl.evaluation.wording import Table
from pdl.storage.files import check_version, read_json, write_json

_SUFFIX = ".report.json"


class Attachments(NamedTuple):
    pictures: dict[Path, str]
    """Each file's caption."""
    tables: list[Table]


def attach(
    folder: Path, name: str, pictures: Mapping[str, str] = {}, tables: Sequence[Table] = ()
) -> None:
    """Leave tables, and captions for PNG or GIF files of `folder`, by file name.

    Cells are text or finite numbers. A second call with the same `name` replaces the first.
    """
    content = {"format_version": FORMAT_VERSION, "pictures": dict(pictures), "tables": tables}
    write_json(folder / f"{name}{_SUFFIX}", content)


def collect(folders: Iterable[Path]) -> Attachments:
    """All that was left in these folders: in their order, and by name within each."""
    found = Attachments({}, [])
    for folder in folders:
        for path in sorted(folder.glob(f"[!.]*{_SUFFIX}")):
            check_version(content := read_json(path), FORMAT_VERSION, path)
            for file, caption in content["pictures"].items():
                found.pictures[folder / Path(file).name] = caption
            found.tables.extend(content["tables"])
    return found
