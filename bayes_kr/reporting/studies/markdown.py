"""Plain text and tables as Markdown, with any markup in the text escaped."""

import re

from bayes_kr.reporting.content import Cell, Table

# An underscore inside a word is not markup.
_MARKUP = re.compile(r"[\\`*\[\]<>|&#~$]|(?<!\w)_|_(?!\w)")


def text(plain: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", " ".join(plain.split()))


def table(content: Table) -> str:
    def row(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    words = [content.columns[0], *content.prose]
    rule = ["---" if column in words else "---:" for column in content.columns]
    body = ([*map(_cell, cells)] for cells in content.rows)
    return "\n".join(map(row, [[*map(text, content.columns)], rule, *body]))


def _cell(cell: Cell | str) -> str:
    if isinstance(cell, str):
        return text(cell)
    return text(f"{cell.text} ({cell.note})" if cell.note else cell.text)
