"""The code blocks of a page, for the tests and for the tutorial's notebook."""

import json
import re
from textwrap import dedent

_DIRECTIVE = re.compile(r"^\.\. (plot|code-block)::(.*)\n((?: {3}.*\n|\n)*)", re.MULTILINE)
_FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def parts(page):
    """Yield (language, text) for each stretch of a page; "prose" between the blocks."""
    text, end = page.read_text(encoding="utf-8"), 0
    for block in (_FENCE if page.suffix == ".md" else _DIRECTIVE).finditer(text):
        yield "prose", text[end : block.start()]
        if page.suffix == ".md":
            yield block[1], block[2]
        else:
            code = re.sub(r"\A(:.*\n)*", "", dedent(block[3])).strip()
            yield "plot" if block[1] == "plot" else block[2].strip(), code
        end = block.end()
    yield "prose", text[end:]


def notebook(page):
    """Return a page as a Jupyter notebook. Code that the manual does not run stays text."""
    cells = []
    for language, text in parts(page):
        cell = {"cell_type": "markdown", "id": f"cell-{len(cells)}", "metadata": {}}
        if language == "plot":
            cell |= {"cell_type": "code", "outputs": [], "execution_count": None}
        else:
            text = _markdown(text) if language == "prose" else f"```{language}\n{text}\n```"
        if text.strip():
            cells.append(cell | {"source": text.strip()})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    content = {"cells": cells, "metadata": {"kernelspec": kernel}}
    return json.dumps(content | {"nbformat": 4, "nbformat_minor": 5}, indent=1)


def _markdown(prose):
    for pattern, replacement in (
        (r"^(.+)\n=+$", r"# \1"),
        (r"^(.+)\n-+$", r"## \1"),
        (r":doc:`([^`<]+) <[^`]+>`", r"\1 (in the manual)"),
        (r"`([^`<]+) <(https[^`]+)>`__", r"[\1](\2)"),
        (r"`([^`<]+) <[^`]+>`__", r"\1"),
        (r"`~[\w.]+\.(\w+)`", r"`\1`"),
        ("``", "`"),
    ):
        prose = re.sub(pattern, replacement, prose, flags=re.MULTILINE)
    return prose
