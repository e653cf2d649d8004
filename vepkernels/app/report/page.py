"""An mne.Report to which text is added as text, never as markup."""

import base64
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import matplotlib.pyplot as plt
import mne
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ...atomic import is_full_disk
from ...core.errors import warn
from ...core.gathering import expecting, gathering
from ...viz.fonts import FontWarning, lacks_fonts
from . import pictures

_EDITABLE_TEXT: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "vepkernels"}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_SHOW_CHOSEN = (
    "[...this.closest('.vk-choice').children].slice(1)"
    ".forEach((one, number) => one.hidden = number != this.selectedIndex)"
)


@dataclass(frozen=True)
class _Plot:
    draw: Figure | Callable[..., Figure]
    caption: str
    name: str


@dataclass(frozen=True)
class _Box:
    """Blocks between two pieces of markup."""

    opening: str
    content: "Block"
    closing: str


@dataclass(frozen=True)
class _Further:
    content: "Block"


@dataclass(frozen=True)
class _Stamped:
    text: str
    content: "Block"


@dataclass(frozen=True)
class _Choice:
    label: str
    options: Mapping[str, "Block"]


Block = str | _Plot | _Box | _Further | _Stamped | _Choice | Iterable["Block"]


class Page:
    """Sections of `paragraph`, `figure`, `table`... in an mne.Report, new or the caller's.

    With ``figures``, a folder and "svg" or "pdf", each figure is also written there. Only a page
    that ``is_full`` draws what is marked `further`.
    """

    def __init__(
        self,
        report: "str | mne.Report",
        figures: tuple[Path, str] | None = None,
        is_full: bool = False,
    ) -> None:
        self._given, self._is_full, self._figures, self._n_written = report, is_full, figures, 0

    @cached_property
    def report(self) -> "mne.Report":
        given = self._given
        report = mne.Report(title=given, verbose="error") if isinstance(given, str) else given
        style = (files(__package__) / "page.css").read_text(encoding="utf-8")
        if style not in report.include:
            report.add_custom_css(style)
            report.add_custom_js((files(__package__) / "page.js").read_text(encoding="utf-8"))
        return report

    def add(self, title: str, *blocks: Block, tags: Iterable[str] = ("results",)) -> None:
        """Add a section, unless it is empty. A block that fails costs no other."""
        if html := self._html(blocks, (title,)):
            section = f'<div class="vk-section">{html}</div>'
            self.report.add_html(section, title, tags=tuple(tags))

    def save(self, path: Path) -> None:
        self.report.save(path, open_browser=False, overwrite=True, verbose="error")

    def _html(self, block: Block, place: tuple[str, ...], stamp: str = "") -> str:
        parts: list[str] = []
        with _excusing(place, parts):
            if isinstance(block, str):
                parts.append(block)
            elif isinstance(block, _Plot):
                parts.append(self._figure(block, (*place, block.name), stamp))
            elif isinstance(block, _Box):
                inner = self._html(block.content, place, stamp)
                parts.append(inner and block.opening + inner + block.closing)
            elif isinstance(block, _Further):
                parts.append(self._html(block.content, place, stamp) if self._is_full else "")
            elif isinstance(block, _Stamped):
                parts.append(self._html(block.content, place, block.text))
            elif isinstance(block, _Choice):
                panes = {n: self._html(one, (*place, n), stamp) for n, one in block.options.items()}
                parts.append(_chosen(block.label, {n: html for n, html in panes.items() if html}))
            else:
                for one in block:
                    parts.append(self._html(one, place, stamp))
        return "\n".join(filter(None, parts))

    def _figure(self, plot: _Plot, place: tuple[str, ...], stamp: str) -> str:
        with _drawing():
            drawing = closed(plot.draw(show=False) if callable(plot.draw) else plot.draw)
            box = _stamp(drawing, stamp) if stamp else None
            as_text = lacks_fonts(drawing)  # the reader's browser may have them
            kind = "svg+xml" if as_text else "png"
            content = _svg(drawing, box) if as_text else pictures.png(drawing, box)
            image = base64.b64encode(content).decode()
            failure = self._write(drawing, box, place, as_text)
        caption = escape(plot.caption)
        width = round(pictures.DPI * drawing.get_figwidth())
        return (
            f'<figure><img class="img-fluid" src="data:image/{kind};base64,{image}" '
            f'width="{width}" alt="{caption}">'
            f'<figcaption class="figure-caption">{caption}</figcaption></figure>{failure}'
        )

    def _write(
        self, drawing: Figure, box: Bbox | None, place: tuple[str, ...], lacks_fonts: bool
    ) -> str:
        """Write the figure's own file. Return a notice if there is anything to say."""
        if self._figures is None:
            return ""
        (folder, kind), said = self._figures, list[str]()
        if lacks_fonts and kind == "pdf":
            kind, said = "svg", [notice("Its file is SVG, since no font here can draw it as PDF.")]
        self._n_written += 1
        words = re.sub(r"[\W_]+", "-", " ".join(place).lower())[:70].strip("-")
        with _excusing((*place, f"as {kind.upper()}"), said):
            folder.mkdir(exist_ok=True)
            path = folder / f"{self._n_written:02}_{words}.{kind}"
            drawing.savefig(path, dpi=300, bbox_inches=box, metadata=_UNDATED[kind])
        return "".join(said)


@contextmanager
def _drawing() -> Iterator[None]:
    with (
        gathering(FontWarning),  # such text is left to the browser
        expecting("Glyph .* missing|Matplotlib currently", UserWarning),
        plt.rc_context(_EDITABLE_TEXT),
        plt.ioff(),
    ):
        yield


@contextmanager
def _excusing(place: tuple[str, ...], said: list[str]) -> Iterator[None]:
    """Turn a failure into a warning and a notice. A full disk still stops everything."""
    try:
        yield
    except Exception as error:
        if isinstance(error, Warning) or is_full_disk(error):
            raise
        where = ", ".join(filter(None, place))
        text = f"A part of “{where}” is missing. {type(error).__name__}: {error}"
        warn(text)
        said.append(notice(text))


def closed(drawing: Figure) -> Figure:
    """The figure, which pyplot has let go of. It can still be saved."""
    plt.close(drawing)
    return drawing


def _stamp(drawing: Figure, text: str) -> Bbox:
    """Write a line below the figure. Return the box, in inches, that holds both."""
    width, height = drawing.get_size_inches()
    drawing.text(0.08 / width, -0.13 / height, text, size=8, color="0.35")
    return Bbox([[0, -0.2], [width, height]])


def _svg(drawing: Figure, box: Bbox | None) -> bytes:
    image = io.BytesIO()
    drawing.savefig(
        image, format="svg", bbox_inches=box, dpi=pictures.DPI, metadata=_UNDATED["svg"]
    )
    return image.getvalue()


def figure(draw: Figure | Callable[..., Figure], caption: str, name: str = "") -> Block:
    """A figure, or better a plot to call with ``show=False``. The name goes into its file's."""
    return _Plot(draw, caption, name)


def further(block: Block) -> Block:
    """What is slow to draw, and can be seen in the explorer or a table."""
    return _Further(block)


def stamped(text: str, block: Block) -> Block:
    """Each figure of the block has the text below it, in its own file too."""
    return _Stamped(text, block)


def selector(label: str, options: Mapping[str, Block]) -> Block:
    """One option at a time, chosen from a list. The names go into those of figures' files."""
    return _Choice(label, options)


def _chosen(label: str, panes: Mapping[str, str]) -> str:
    if not any(panes):
        return "".join(panes.values())
    control = f"<b>{escape(next(iter(panes)))}</b>"
    if len(panes) > 1:
        names = "".join(f"<option>{escape(name)}</option>" for name in panes)
        control = f'<select autocomplete="off" onchange="{_SHOW_CHOSEN}">{names}</select>'
    shown = "".join(
        f'<div data-name="{escape(name)}"{" hidden" * bool(number)}>{html}</div>'
        for number, (name, html) in enumerate(panes.items())
    )
    return f'<div class="vk-choice"><label>{escape(label)} {control}</label>{shown}</div>'


def beside(left: Block, right: Block) -> Block:
    """Two columns, or on a narrow screen one below the other."""
    columns = [_Box("<div>", block, "</div>") for block in (left, right)]
    return _Box('<div class="vk-beside">', columns, "</div>")


def row(blocks: Block) -> Block:
    """Figures side by side, as many as fit."""
    return _Box('<div class="vk-abreast">', blocks, "</div>")


def folded(summary: str, block: Block, is_open: bool = False) -> Block:
    opening = f"<details{' open' * is_open}><summary>{escape(summary)}</summary>"
    return _Box(opening, block, "</details>")


def heading(text: str) -> str:
    return f'<h5 class="mt-3">{escape(text)}</h5>'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def notice(text: str) -> str:
    return f'<p class="alert alert-warning py-2">{escape(text)}</p>'


def bullets(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


def code(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def facts(values: Mapping[str, object]) -> str:
    rows = (f"<tr><th>{escape(k)}</th><td>{escape(str(v))}</td></tr>" for k, v in values.items())
    return f'<table class="table table-sm">{"".join(rows)}</table>'


def table(frame: pd.DataFrame, digits: int | None = 2) -> str:
    """With so many decimals, or with None four significant digits."""
    style = "%.4g" if digits is None else f"%.{digits}f"
    html = frame.to_html(
        index=False, border=0, classes="table table-sm", na_rep="–", float_format=style
    )
    return f'<div class="table-responsive">{html}</div>'


def links(files: Mapping[str, Path]) -> str:
    """Links to files, given relative to the page."""
    items = (f'<a href="{quote(p.as_posix())}">{escape(text)}</a>' for text, p in files.items())
    return f"<p>{' · '.join(items)}</p>"
