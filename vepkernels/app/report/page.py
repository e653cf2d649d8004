"""An mne.Report to which text is added as text, never as markup."""

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from urllib.parse import quote

import matplotlib.pyplot as plt
import mne
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

_DPI = 110
_STYLE = """
.accordion-body p, .accordion-body ul { max-width: 56rem; }
.accordion-body table { width: auto; font-size: 0.9rem; }
.accordion-body th, .accordion-body td { padding: 0.2rem 1.4rem 0.2rem 0; text-align: left; }
.accordion-body figcaption { max-width: 56rem; }
.accordion-button .badge { display: none; }
"""


class Page:
    """One self-contained HTML file, built from sections of `paragraph`, `figure`, `table`..."""

    def __init__(self, title: str) -> None:
        self._report = mne.Report(title=title, verbose="error")
        self._report.add_custom_css(_STYLE)

    def add(self, title: str, *blocks: str, tag: str = "results") -> None:
        """Add a section made of HTML blocks; without any, add nothing."""
        if any(blocks):
            self._report.add_html("\n".join(blocks), title, tags=(tag,))

    def save(self, path: Path) -> None:
        self._report.save(path, open_browser=False, overwrite=True, verbose="error")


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


def folded(summary: str, block: str, is_open: bool = False) -> str:
    return f"<details{' open' * is_open}><summary>{escape(summary)}</summary>{block}</details>"


def facts(values: Mapping[str, object]) -> str:
    rows = (f"<tr><th>{escape(k)}</th><td>{escape(str(v))}</td></tr>" for k, v in values.items())
    return f'<table class="table table-sm">{"".join(rows)}</table>'


def table(frame: pd.DataFrame, digits: int = 2) -> str:
    html = frame.to_html(
        index=False, border=0, classes="table table-sm", na_rep="–", float_format=f"%.{digits}f"
    )
    return f'<div class="table-responsive" style="max-height: 34rem">{html}</div>'


def figure(drawing: Figure, caption: str) -> str:
    """Embed a figure as a PNG, and close it."""
    pixels, image = io.BytesIO(), io.BytesIO()
    drawing.savefig(pixels, format="tiff", dpi=_DPI)
    plt.close(drawing)
    # A palette takes under a third of the room. This method keeps rare colours, and white.
    Image.open(pixels).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(image, "png")
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure><img class="img-fluid" src="{source}" alt="{escape(caption)}">'
        f'<figcaption class="figure-caption">{escape(caption)}</figcaption></figure>'
    )


def links(files: Mapping[str, Path]) -> str:
    """Links to files, given relative to the page."""
    items = (f'<a href="{quote(p.as_posix())}">{escape(text)}</a>' for text, p in files.items())
    return f"<p>{' · '.join(items)}</p>"
