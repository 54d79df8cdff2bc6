"""A layout as TikZ."""

from .layout import COLOURS, KERNEL_RADIUS, NODE_RADIUS, Layout

_DASHES = {"C": "solid", "R": "dashed", "kernel": "densely dotted"}


def _at(z: complex) -> str:
    return f"({round(z.real, 3) + 0.0:g},{round(z.imag, 3) + 0.0:g})"


def tikz(layout: Layout, scale: float) -> str:
    if not scale > 0:
        raise ValueError(f"scale must be positive; got {scale!r}")
    lines = [rf"\definecolor{{sft{kind}}}{{rgb}}{{{r},{g},{b}}}" for kind, (r, g, b) in COLOURS.items()]
    lines.append(rf"\useasboundingbox {_at(layout.corners[0])} rectangle {_at(layout.corners[1])};")
    for kind, controls in layout.curves:
        a, b, c, d = map(_at, controls)
        lines.append(rf"\draw[sft{kind}, {_DASHES[kind]}] {a} .. controls {b} and {c} .. {d};")
    lines += [rf"\fill[sftR] {' -- '.join(map(_at, head))} -- cycle;" for head in layout.arrowheads]
    for kind, position, label, label_position in layout.marks:
        if kind == "vertex":
            corner = NODE_RADIUS * (1 + 1j)
            lines.append(rf"\fill {_at(position - corner)} rectangle {_at(position + corner)};")
        else:
            style, radius = (
                (r"\fill", NODE_RADIUS) if kind == "external" else (r"\filldraw[fill=black!20]", KERNEL_RADIUS)
            )
            lines.append(f"{style} {_at(position)} circle ({radius});")
        if label:
            lines.append(rf"\node at {_at(label_position)} {{${label}$}};")
    options = rf"scale={scale:.3g}, transform shape, semithick, font=\small, baseline=(current bounding box.center)"
    return "\n".join([rf"\begin{{tikzpicture}}[{options}]", *("  " + line for line in lines), r"\end{tikzpicture}"])
