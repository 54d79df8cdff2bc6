"""Martin-Siggia-Rose perturbation theory in SymPy. The names in ``__all__`` are public; submodules are private."""

from .algebra.action import Action, Vertex, VertexInstance
from .algebra.coupling import Coupling
from .algebra.fields import Field, FieldOperator
from .algebra.integrals import IndexSum, PointIntegral
from .algebra.propagators import C, R
from .expansion.integrand import DiagramIntegrand
from .expansion.integrate import integrate_diagrams, integrate_two_point_qmc
from .expansion.moment import compute_moment, compute_moment_numerical
from .expansion.result import PerturbativeResult
from .expansion.rewrite import collect_by_diagram, diagonal_propagators, simplify
from .expansion.spatial import analyze_spatial
from .expansion.term import DiagramTerm
from .expansion.wick import Wick, wick_contract, wick_contract_spatial
from .langevin.model import Langevin
from .langevin.simulation import Simulation
from .numeric.accuracy import AccuracyWarning
from .numeric.background import Background
from .numeric.diagram_integral import DiagramIntegral
from .numeric.lambdify import lambdify
from .numeric.loop_integral import LoopIntegral
from .numeric.model import PropagatorCache, PropagatorModel
from .numeric.resummation import BorelSum, borel, pade
from .render.feynman import FeynmanDiagram
from .render.figure import DiagramRenderer
from .render.formatter import LaTeXFormatter

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Action",
    "Background",
    "BorelSum",
    "C",
    "Coupling",
    "DiagramIntegral",
    "DiagramIntegrand",
    "DiagramRenderer",
    "DiagramTerm",
    "FeynmanDiagram",
    "Field",
    "FieldOperator",
    "IndexSum",
    "LaTeXFormatter",
    "Langevin",
    "LoopIntegral",
    "PerturbativeResult",
    "PointIntegral",
    "PropagatorCache",
    "PropagatorModel",
    "R",
    "Simulation",
    "Vertex",
    "VertexInstance",
    "Wick",
    "analyze_spatial",
    "borel",
    "collect_by_diagram",
    "compute_moment",
    "compute_moment_numerical",
    "diagonal_propagators",
    "integrate_diagrams",
    "integrate_two_point_qmc",
    "lambdify",
    "pade",
    "simplify",
    "wick_contract",
    "wick_contract_spatial",
]
