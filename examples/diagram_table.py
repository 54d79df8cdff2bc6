"""The diagrams of a cubic vertex as an article: run pdflatex on diagram_table.tex."""

from pathlib import Path

import sftwick as sw

phi, psi = sw.Field("phi", "physical", n_components=3), sw.Field("psi", "response", n_components=3)
action = sw.Action([sw.Vertex([psi, phi, phi], "F")])
result = sw.compute_moment([phi("a", "x"), phi("b", "y")], action, order=4)

pairings = [sum(term.multiplicity for term in result.diagram_terms(n)) for n in (0, 2, 4)]
print("Wick pairings at orders 0, 2, 4:", pairings)
assert pairings == [1, 30, 15120]

formatter = sw.LaTeXFormatter({"phi": r"\varphi"})
article = rf"""\documentclass{{article}}
\usepackage{{amsmath,tikz}}
\begin{{document}}
\section*{{The two-point function of a cubic vertex}}
With $S_\mathrm{{int}} = {formatter.format(action.expr)}$, the second order is
{result.to_latex(2, formatter=formatter)}
{result.to_latex(table=True, formatter=formatter)}
\end{{document}}
"""
Path("diagram_table.tex").write_text(article)
result.draw_diagrams(2, columns=6).savefig("order_2.png", dpi=130)
result.draw_diagrams(4).savefig("order_4.png", dpi=130)
print("Wrote diagram_table.tex, order_2.png and order_4.png")
