"""Names in any script: fonts for the characters that Matplotlib's own lacks."""

from collections.abc import Iterator
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ..core.errors import AnalysisWarning, warn


class FontWarning(AnalysisWarning):
    """Some text of a figure will be drawn as boxes."""


def find_fonts(figure: Figure) -> None:
    """Give each text the installed fonts that it needs, and warn once of what none can draw."""
    lacking = set()
    for text in _unusual_texts(figure):
        families = {character: _family_with(character) for character in _missing_from(text)}
        lacking |= {character for character, family in families.items() if family is None}
        if found := sorted(filter(None, set(families.values()))):
            # Many such fonts have no bold, which Matplotlib would complain of.
            text.set(fontfamily=[*text.get_fontfamily(), *found], fontweight="normal")
    if lacking:
        advice = (
            f"No installed font can draw {''.join(sorted(lacking))[:20]}. Install one that can, "
            "such as Noto Sans for that script, or save the figure as SVG, whose viewer supplies "
            "the font."
        )
        warn(FontWarning(advice))


def lacks_fonts(figure: Figure) -> bool:
    missing = (character for text in _unusual_texts(figure) for character in _missing_from(text))
    return not all(map(_family_with, missing))


def _unusual_texts(artist: Artist) -> Iterator[Text]:
    if isinstance(artist, Text) and not artist.get_text().isascii():
        yield artist
    # Asking an axis for its children would make all its ticks, which is slow.
    children = (
        [artist.label, *artist.majorTicks] if isinstance(artist, Axis) else artist.get_children()
    )
    for child in children:
        yield from _unusual_texts(child)


def _missing_from(text: Text) -> set[str]:
    font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    return {c for c in text.get_text() if c.isprintable() and not font.get_char_index(ord(c))}


@cache
def _family_with(character: str) -> str | None:
    for font in _installed_fonts():
        # The font of last resort has every character, and draws each as a box.
        if font.get_char_index(ord(character)) and "LastResort" not in font.postscript_name:
            if not any(one.name == font.family_name for one in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(str(font.fname))  # new since Matplotlib looked
            return font.family_name
    return None


def _installed_fonts() -> Iterator[FT2Font]:
    for path in _font_files():
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        if font.scalable:
            yield font


@cache
def _font_files() -> list[str]:
    known = (str(entry.fname) for entry in font_manager.fontManager.ttflist)
    paths = {*known, *font_manager.findSystemFonts()}
    return sorted(paths, key=lambda path: ("sans" not in path.lower(), path))
