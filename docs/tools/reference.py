"""Write the reference pages from the code: `python -m docs.tools.reference`."""

from pathlib import Path

from docs.tools import api, commands, settings
from docs.tools.markdown import DOCS

PAGES = {
    DOCS / "reference" / "api.md": api.paragraphs,
    DOCS / "reference" / "commands.md": commands.paragraphs,
    DOCS / "reference" / "settings.md": settings.paragraphs,
}
_NOTICE = "<!-- Written from the code by `python -m docs.tools.reference`. Do not edit. -->"


def generated() -> dict[Path, str]:
    """The text that each page should have, by its path."""
    return {path: "\n\n".join([*write(), _NOTICE]) + "\n" for path, write in PAGES.items()}


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
