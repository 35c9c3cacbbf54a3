"""A picture as PNG, TIFF, SVG or PDF: the same bytes on every run, whatever the user's matplotlib settings."""

import io
import re
import threading
import warnings
from dataclasses import replace
from typing import Any

from lapdsl.errors import LapError
from lapdsl.extras import IN_BROWSER, require, unloadable
from lapdsl.report.characters import visible
from lapdsl.report.plots.picture import Picture
from lapdsl.wording import listing

# Each format's metadata, without the date and the version that would make two runs differ.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": dict.fromkeys(("CreationDate", "Creator", "Producer")),
}
FORMATS = ("png", "tiff", "tif", "svg", "pdf")
DPI = {"png": 200, "tiff": 300, "tif": 300}  # of the formats that are made of pixels, unless the picture has its own
_MOST_PIXELS = 150_000_000  # a whole page at 1,200 dpi

_PURPOSE = "drawing to PNG, TIFF or PDF"
_FONT = "DejaVu Sans"  # comes with matplotlib
_settings = threading.Lock()  # matplotlib's are global, so they are borrowed by one drawing at a time and put back


def _required() -> Any:
    require("matplotlib.figure", "plot", _PURPOSE)  # which loads the compiled parts
    return require("matplotlib", "plot", _PURPOSE)


def check_format(form: str) -> None:
    """Refuse a format that cannot be written here, for those who would know before a long job."""
    if form not in FORMATS:
        raise LapError(f"a plot's file ends in {listing((f'.{each}' for each in FORMATS), 'or')}")
    if form == "svg":
        return
    try:
        _required()
    except LapError as error:
        if IN_BROWSER:
            raise
        raise LapError(f"{error.message}; or end the file's name in .svg, which needs nothing more") from error


def encoded(picture: Picture, form: str) -> bytes:
    """The bytes of the picture's file, in one of `FORMATS`."""
    picture = picture if picture.own_subtitle else replace(picture, subtitle="")
    if form == "svg":
        return f'<?xml version="1.0" encoding="utf-8"?>\n{picture.svg()}\n'.encode()
    check_format(form)
    library = _required()
    from lapdsl.report.plots.graphic import figure_of

    others = fonts_for(picture)[0]
    defaults = library.rcParamsDefault.items()
    settings = {key: value for key, value in defaults if not key.startswith(("backend", "inter"))}
    settings |= {
        "text.parse_math": False,
        "path.simplify": False,
        "font.family": [_FONT, *others],
        "pdf.fonttype": 3 if others else 42,  # journals ask for 42, which not every font can be embedded as
    }
    with _settings, library.rc_context(settings), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # missing glyphs, which `fonts_for` reports
        try:
            figure = figure_of(picture.svg(), picture.width, picture.height)
            return _written(figure, form, picture.dpi or DPI.get(form, 72))
        except (ImportError, OSError) as error:  # each format's writer is loaded only now
            raise unloadable("matplotlib", _PURPOSE, error) from error


def _written(figure: Any, form: str, dpi: int) -> bytes:
    """A TIFF is as journals want it: RGB with no alpha channel, and packed by LZW."""
    output, (across, down) = io.BytesIO(), figure.get_size_inches() * dpi
    if form in DPI and across * down > _MOST_PIXELS:
        raise LapError(f"this would be {across:,.0f} × {down:,.0f} pixels, too many; lower `dpi`, or save it as .pdf")
    if form in _METADATA:
        figure.savefig(output, format=form, dpi=dpi, metadata=_METADATA[form])
        return output.getvalue()
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image  # which comes with matplotlib

    figure.set_dpi(dpi)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    Image.frombytes("RGB", size, pixels, "raw", "RGBX").save(output, "TIFF", compression="tiff_lzw", dpi=(dpi, dpi))
    return output.getvalue()


def fonts_for(picture: Picture) -> tuple[list[str], str]:
    """The installed fonts that have the characters which the usual one lacks, and the characters that none has."""
    _required()
    from matplotlib import font_manager

    def lacking(path: str, characters: set[str]) -> set[str]:
        try:
            font = font_manager.get_font(path)
        except (OSError, RuntimeError):  # removed or damaged since matplotlib listed it
            return characters
        return {character for character in characters if not font.get_char_index(ord(character))}

    texts = [picture.title, picture.subtitle]
    for panel in picture.panels:
        texts += [panel.title, panel.legend_title, panel.x.label, panel.y.label, *(panel.x.names or {}).values()]
        texts += [text for mark in panel.marks for text in (mark.label, *mark.texts)]
    missing, names = {character for character in visible("".join(texts)) if not character.isascii()}, []
    upright = [font for font in font_manager.fontManager.ttflist if (font.style, font.weight) == ("normal", 400)]
    for font in sorted(upright, key=lambda font: (font.name != _FONT, "Sans" not in font.name, font.name, font.fname)):
        # Last Resort has a box for every character, and emoji fonts hold pictures that matplotlib cannot scale.
        usable = not re.search("Last ?Resort|Emoji", font.name)
        if missing and usable and (left := lacking(font.fname, missing)) < missing:
            if font.name != _FONT:
                names.append(font.name)
            missing = left
    return names, "".join(sorted(missing))
