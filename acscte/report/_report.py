"""One HTML page that needs no other file, with PDF figures and ECSV tables beside it."""

import base64
import io
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

import numpy as np
from astropy.table import QTable, Table
from matplotlib.figure import Figure

from .._core.atomic import atomic_write, check_writable
from .._core.table_output import ecsv_bytes
from .._version import __version__
from ._figures import fix_layout

_PAGE = "report.html"
# A longer table is only in its ECSV file.
_MOST_ROWS = 60
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto;
       padding: 0 1rem; color: #1b1b1b; background: #fff; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; border-top: 1px solid #ddd; padding-top: 1rem }
img { max-width: 100% }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right; white-space: nowrap }
th { border-bottom: 1px solid #888 }
tr:nth-child(even) { background: #f5f5f5 }
.verdict { font-size: .8em; padding: .1rem .6rem; border-radius: .3rem; background: #e4e4e4 }
.pass { background: #cfeedd } .fail { background: #f9d2cc }
"""


@dataclass
class Section:
    """A part of a report. ``name`` is the stem of its files."""

    name: str
    title: str
    text: str
    table: QTable | None = None
    figure: Figure | None = None
    verdict: str = ""


@dataclass
class Report:
    """A title, a summary and sections. All text is escaped."""

    title: str
    summary: list[str]
    verdict: str = ""
    sections: list[Section] = field(default_factory=list)

    def write(self, folder: Path, *, overwrite: bool) -> Path:
        """Write every file, the page last; return the page's path."""
        files = {}
        for section in self.sections:
            if section.figure is not None:
                files[f"{section.name}.pdf"] = _rendered(section.figure, "pdf")
            if section.table is not None:
                files[f"{section.name}.ecsv"] = ecsv_bytes(section.table)
        files[_PAGE] = self._page().encode(errors="replace")
        folder.mkdir(parents=True, exist_ok=True)
        for name in files:
            check_writable(folder / name, overwrite=overwrite)
        for name, content in files.items():
            with atomic_write(folder / name, overwrite=overwrite) as file:
                file.write(content)
        return folder / _PAGE

    def fragment(self) -> str:
        """Return the content without a page around it, for a notebook."""
        paragraphs = [f"<p>{escape(paragraph)}</p>" for paragraph in self.summary]
        heading = f"<h3>{escape(self.title)}: {escape(self.verdict)}</h3>"
        return "\n".join([heading, *paragraphs, *map(_content, self.sections)])

    def _page(self) -> str:
        contents = "".join(
            f'<li><a href="#{s.name}">{escape(s.title)}</a> {_badge(s.verdict)}</li>'
            for s in self.sections
        )
        return "\n".join(
            [
                '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{escape(self.title)}</title><style>{_STYLE}</style></head><body>",
                f"<h1>{escape(self.title)} {_badge(self.verdict)}</h1>",
                *(f"<p>{escape(paragraph)}</p>" for paragraph in self.summary),
                f"<ol>{contents}</ol>" if len(self.sections) > 1 else "",
                *map(_section, self.sections),
                f"<hr><p>Made by acscte {__version__}. The method is that of Anderson "
                "&amp; Bedin (2010), PASP 122, 1035.</p></body></html>\n",
            ]
        )


def check_folder(folder: Path, *, overwrite: bool) -> None:
    """Raise before any work if a report could not be written here."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Give a folder for the report.")
    if folder.exists():
        check_writable(folder / _PAGE, overwrite=overwrite)


def _rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    fix_layout(figure)
    # The page's picture is only for the screen.
    figure.savefig(buffer, format=kind, dpi=130 if kind == "png" else 300)
    return buffer.getvalue()


def _badge(verdict: str) -> str:
    style = verdict if verdict in ("pass", "fail") else ""
    return f'<span class="verdict {style}">{escape(verdict)}</span>' if verdict else ""


def _section(section: Section) -> str:
    parts = [
        f'<h2 id="{section.name}">{escape(section.title)} {_badge(section.verdict)}</h2>',
        _content(section),
    ]
    kinds = {"pdf": section.figure, "ecsv": section.table}
    names = [f"{section.name}.{kind}" for kind, made in kinds.items() if made is not None]
    if names:
        links = ", ".join(f'<a href="{name}">{name}</a>' for name in names)
        parts.append(f"<p>Beside this page: {links}</p>")
    return "\n".join(parts)


def _content(section: Section) -> str:
    parts = [f"<p>{escape(section.text)}</p>"]
    if section.figure is not None:
        picture = base64.b64encode(_rendered(section.figure, "png")).decode()
        parts.append(f'<img alt="{escape(section.title)}" src="data:image/png;base64,{picture}">')
    if section.table is not None and 0 < len(section.table) <= _MOST_ROWS:
        parts.append(_table(Table(section.table)))
    return "\n".join(parts)


def _table(table: Table) -> str:
    units = [f" ({column.unit})" if column.unit else "" for column in table.columns.values()]
    head = "".join(
        f"<th>{escape(name.replace('_', ' ') + unit)}</th>"
        for name, unit in zip(table.colnames, units, strict=True)
    )
    rows = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in table.iterrows())
    return f'<div class="scroll"><table><tr>{head}</tr>{rows}</table></div>'


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        value = float(value)
        value = "" if np.isnan(value) else f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    style = f' class="{value}"' if isinstance(value, str) and value in ("pass", "fail") else ""
    return f"<td{style}>{escape(str(value))}</td>"
