"""Draws ratios as an SVG chart."""

import math
from html import escape

from figures import RATIO, Figure
from report import quantity

LABELS, PLOT, MARGIN, ROW, TOP = 520, 360, 70, 22, 56
# Mid-tones on a transparent ground, which show on light and dark pages alike.
INK, MET, MISSED, UNJUDGED = "#777f89", "#2a9d6f", "#d9730d", "#4c8bd9"


def text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y + 4:.1f}" text-anchor="{anchor}">{escape(words)}</text>'


def line(x1: float, y1: float, x2: float, y2: float, opacity: float = 1, width: int = 1) -> str:
    ends = f'x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"'
    return f'<line {ends} stroke="{INK}" stroke-opacity="{opacity}" stroke-width="{width}"/>'


def cost(figure: Figure, value: float) -> float:
    """A ratio of rates is turned over, so that less is always better."""
    return 1 / value if figure.unit.endswith("/s") else value


def chart(figures: list[Figure]) -> str:
    ratios = [figure for figure in figures if figure.value_unit == RATIO]
    costs = [cost(f, value) for f in ratios for value in (f.low, f.high, f.target[1] if f.target else 1)]
    least, most = math.floor(math.log10(min([0.5, *costs]))), math.ceil(math.log10(max([2, *costs])))
    width, height = LABELS + PLOT + MARGIN, TOP + ROW * len(ratios)

    def x(value: float) -> float:
        return LABELS + PLOT * (math.log10(value) - least) / (most - least)

    legend = (
        "Lakewire's time or memory over its peer's: left is better. Green meets its target (tick), orange does not."
    )
    shapes = [text(width / 2, 12, legend, "middle")]
    for power in range(least, most + 1):
        at = x(10**power)
        shapes += [text(at, TOP - 20, f"{10**power:g}x", "middle"), line(at, TOP - 10, at, height, 0.3 if power else 1)]
    for index, figure in enumerate(ratios):
        y, value = TOP + ROW * index, cost(figure, figure.value)
        left, right = sorted((x(1), x(value)))
        colour = {True: MET, False: MISSED, None: UNJUDGED}[figure.met]
        shapes += [
            text(LABELS - 10, y, figure.name, "end"),
            f'<rect x="{left:.1f}" y="{y - 6}" width="{max(right - left, 1):.1f}" height="12" fill="{colour}"/>',
            line(x(cost(figure, figure.low)), y, x(cost(figure, figure.high)), y),
            text(width - 4, y, quantity(value, RATIO), "end"),
        ]
        if figure.target:
            at = x(cost(figure, figure.target[1]))
            shapes.append(line(at, y - 9, at, y + 9, width=2))
    frame = f'viewBox="0 0 {width} {height}" width="{width}" font-family="sans-serif" font-size="12" fill="{INK}"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>', *shapes, "</svg>", ""])
