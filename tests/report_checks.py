"""Checks that every report and every figure must pass."""

import html
import re
from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.text import Text

MOST_WORDS_BEFORE_FIGURE = 200
SLACK = 1.5  # pixels: the box of a text is a little larger than its letters


def words_in(page):
    return html.unescape(re.sub(r"<[^>]+>", " ", page)).split()


def first_screen(page):
    """Return the text of a report before its main figure."""
    body = page.partition("<body>")[2]
    return " ".join(words_in(re.split("<img|</section>", body)[0]))


def check_page(page):
    """Check the order of a report's parts, and the length of its first screen."""
    screen = first_screen(page)
    assert len(screen.split()) < MOST_WORDS_BEFORE_FIGURE, screen
    assert re.search(r"\w.*\. How far to trust it: \w", screen), screen
    assert not re.search(r"(?<![\d.])0(\.0)?% to 100", " ".join(words_in(page)))
    assert len(words_in(page.partition('<section id="methods">')[2])) > 40


def drawn_texts(figure):
    """Draw a figure, and return the string and the box of each text that was really drawn."""
    texts = {}

    class Recorder(RendererAgg):
        def open_group(self, name, gid=None):
            if name == "text" and gid in texts:
                drawn.add(gid)

    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # makes the layout and the ticks
    figure.set_layout_engine(None)
    for text in figure.findobj(Text):
        text.set_gid(str(id(text)))
        texts[text.get_gid()] = text
    drawn, renderer = set(), Recorder(*canvas.get_width_height(), figure.dpi)
    figure.draw(renderer)
    shown = (text for gid, text in texts.items() if gid in drawn and text.get_text().strip())
    return [(t.get_text(), Text.get_window_extent(t, renderer).padded(-SLACK)) for t in shown]


def text_faults(figure):
    """List the texts of a figure that cross its edge or overlap each other."""
    texts = drawn_texts(figure)
    faults = [
        f"{text!r} is clipped"
        for text, box in texts
        if not all(figure.bbox.contains(*corner) for corner in box.get_points())
    ]
    for (one, box), (other, other_box) in combinations(texts, 2):
        if box.overlaps(other_box):
            faults.append(f"{one!r} overlaps {other!r}")
    return faults


def check_figures(figures):
    """Check that no text is clipped or overlaps another, in any of the (name, figure) pairs."""
    faults = {name: text_faults(figure) for name, figure in figures}
    assert faults, "There is no figure."
    assert not any(faults.values()), {name: each for name, each in faults.items() if each}
