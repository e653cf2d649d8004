"""Turning figures into pixels."""

import io

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

DPI = 110


def png(drawing: Figure, box: Bbox | None = None) -> bytes:
    pixels, image = io.BytesIO(), io.BytesIO()
    drawing.savefig(pixels, format="tiff", dpi=DPI, bbox_inches=box)
    # A palette takes under a third of the room. This method keeps rare colours, and white.
    Image.open(pixels).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(image, "png")
    return image.getvalue()
