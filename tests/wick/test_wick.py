"""The Wick operator and the diagram table, on results that are known by hand."""

import pytest
import sympy as sp

import sftwick as sw
from tests.symbols import cubic_theory, g, t, x, y

phi, psi = sw.Field("phi"), sw.Field("psi", "response")
vector, response, OBSERVABLE, CUBIC = cubic_theory()
z, i, j, N = sp.symbols("z i j N")
C, R = sw.C, sw.R


def test_free_averages():
    assert sw.Wick(phi(x) * psi(y)).doit() == -sp.I * R(x, y)
    assert sw.Wick(psi(x) * psi(y)).doit() == sw.Wick(phi(x) * psi(x)).doit() == 0
    assert sw.Wick(phi(x) * psi(x) * phi(y) * psi(y)).doit() == sw.Wick(phi((x, t)) * psi((y, t))).doit() == 0
    assert sw.Wick(phi(x) ** 40).doit() == sp.factorial2(39) * C(x, x) ** 20
    assert sw.Wick((phi(x) ** 2 - sw.Wick(phi(x) ** 2)) * phi(y) ** 2).doit() == 2 * C(x, y) ** 2


def test_linearity():
    assert sw.Wick(3 * g * phi(x)) == 3 * g * sw.Wick(phi(x))
    assert sp.expand(sw.Wick((phi(x) + g) ** 2)) == sw.Wick(phi(x) ** 2) + 2 * g * sw.Wick(phi(x)) + g**2


def test_couplings_come_out_on_expand():
    action = sw.Action([sw.Vertex([psi, phi, phi], g, rational_prefactor=sp.Rational(1, 2))])
    average = sw.Wick(phi(x) * phi(y) * action.expr**2 / 2)
    assert average.doit() == sw.compute_moment([phi(x), phi(y)], action, 2).order(2)
    assert sp.expand(average).as_independent(sw.Wick)[0] == g**2 / 8


def test_powers_of_the_action():
    result = sw.compute_moment(OBSERVABLE, CUBIC, 2)
    assert sw.Wick(OBSERVABLE * CUBIC.expr**2 / 2).doit() == result.order(2)
    assert sw.Wick(OBSERVABLE, CUBIC, 2).doit() == result.total
    assert [sw.Wick(CUBIC.expr**n).doit() for n in range(5)] == [1, 0, 0, 0, 0]
    assert result.total.free_symbols == set(sp.symbols("F a b x y"))


def test_equal_diagrams_from_different_calls_cancel():
    wider = sw.Action([sw.Vertex([response, vector], "A"), *CUBIC.vertices])
    both = sw.compute_moment(OBSERVABLE, wider, 2).order(2)
    full = both.xreplace({entry: 0 for entry in both.atoms(sp.Indexed) if entry.base.name == "A"})
    means = sp.prod(sw.Wick(operator, CUBIC, 1).doit() for operator in OBSERVABLE.args)
    assert full - means == sw.compute_moment(OBSERVABLE, CUBIC, 2, connected=True).order(2)


def test_replace_gives_plain_integrals():
    mean = sw.Wick(phi(t), sw.Action([sw.Vertex([psi, phi, phi], -sp.I * g)]), 1).doit()
    explicit = mean.replace(R, lambda t, s: sp.exp(s - t) * sp.Heaviside(t - s)).replace(C, lambda t, s: 2)
    assert explicit.subs(t, 0).doit() == 2 * g


def test_derivatives_of_fields():
    def correlation(p, q):
        """exp(p.q)"""
        if isinstance(p, sp.Tuple):
            return sp.exp(sum(a * b for a, b in zip(p, q)))
        return sp.exp(p * q)

    def explicit(expr):
        return sw.Wick(expr).doit().replace(C, correlation).doit()

    assert sw.Wick(phi(x).diff(x) * phi(y)).doit() == sp.Derivative(C(x, y), x)
    assert explicit(phi(x).diff(x) * phi(x)) == x * sp.exp(x**2)
    assert sp.expand(explicit(phi(x).diff(x) ** 2)) == sp.expand((1 + x**2) * sp.exp(x**2))
    assert explicit(phi((x, t)).diff(t) * phi((y, t))) == t * sp.exp(x * y + t**2)


def test_species_stay_apart():
    u, v = sw.Field("u"), sw.Field("v")
    u_response = sw.Field("U", "response", partner=u)
    v_response = sw.Field("V", "response", partner=v)
    assert len({sw.Wick(a(x) * b(y)).doit() for a in (u, v) for b in (u, v)}) == 4
    action = sw.Action([sw.Vertex([u_response, v, v], "g"), sw.Vertex([v_response, u, v], "h")])
    (term,) = sw.compute_moment(u(x), action, 1, diag_R=True, diag_C=True).diagram_terms(1)
    assert [type(line) for line in term.propagators] == [R[u, u_response], C[v, v]]


def test_the_o_n_model():
    field = sw.Field("phi", n_components=N)
    kick = sw.Field("psi", "response", N)
    density = sp.Sum(kick(i, z) * field(i, z) * field(j, z) ** 2, (i, 0, N - 1), (j, 0, N - 1))
    action = sw.Action.from_expr(sp.I * g * sp.Integral(density, z))
    result = sw.compute_moment([field(0, x), field(0, y)], action, 2, iso_R=True, iso_C=True)

    def group_factors(order):
        factored = [sp.factor(term.coupling_sum / g**order) for term in result.diagram_terms(order)]
        return {rest for _, rest in (factor.as_coeff_Mul() for factor in factored)}

    assert group_factors(1) == {sp.I * (N + 2)}
    assert group_factors(2) == {N + 2, (N + 2) ** 2}
    scalar = sw.Action([sw.Vertex([psi, phi, phi, phi], sp.I * g)])
    assert result.total.subs(N, 1) == sw.compute_moment([phi(x), phi(y)], scalar, 2).total
    assert sw.compute_moment([field(0, x), field(1, y)], action, 1, iso_R=True, iso_C=True).total == 0


def test_a_delta_is_not_used_up_over_part_of_the_components():
    three = sw.Field("phi", n_components=3)
    total = sw.compute_moment(sp.Sum(three(i, x), (i, 0, 1)) * three("a", y), sw.Action([]), 0, iso_C=True).total
    assert [total.subs(sp.Symbol("a"), n).doit() for n in range(3)] == [C(x, y), C(x, y), 0]
    assert sw.diagonal_propagators(sp.exp(C(0, 1, x, y))) == 1


def test_the_flags_ito_and_response_phase():
    action = sw.Action([sw.Vertex([psi, phi, phi], g)])
    loose = sw.compute_moment(phi(x), action, 1, ito=False)
    assert len(loose.diagram_terms(1)) == 2
    assert any(len(set(line.points)) == 1 for line in loose.total.atoms(R))
    without_phase = sw.compute_moment(phi(x), action, 1, response_phase=False)
    assert -sp.I * without_phase.total == sw.compute_moment(phi(x), action, 1).total


def test_labelled_diagrams_add_up_to_the_collected_ones():
    collected = sw.compute_moment(OBSERVABLE, CUBIC, 2)
    labelled = sw.compute_moment(OBSERVABLE, CUBIC, 2, collect_topology=False)
    assert len(collected.diagram_terms(2)) == 6
    assert len(labelled.diagram_terms(2)) == 12
    assert sum(term.multiplicity for term in labelled.diagram_terms(2)) == 30
    assert sw.simplify(labelled.total) == collected.total
    assert len(sw.collect_by_diagram(labelled.order(2)).args) == 6


@pytest.mark.parametrize("flags", [{"diag_R": True, "diag_C": True}, {"iso_R": True, "diag_C": False}])
def test_diagonal_propagators_agree_with_the_flags(flags):
    general = sw.compute_moment(OBSERVABLE, CUBIC, 2).total
    assert sw.diagonal_propagators(general, **flags) == sw.compute_moment(OBSERVABLE, CUBIC, 2, **flags).total


def test_a_term_is_made_of_its_parts():
    for term in sw.compute_moment(OBSERVABLE, CUBIC, 2).diagram_terms(2):
        sums = [(index, 0, 1) for index in term.summation_indices]
        body = sp.Sum(term.coupling_sum * sp.prod(term.propagators), *sums)
        coefficient = term.rational_prefactor * (-sp.I) ** term.n_response
        assert sw.simplify(coefficient * sp.Integral(body, *term.integration_vars)) == term.expr
        assert len(term.coupling_sum.atoms(sp.Indexed)) == 4


def test_single_pairings_and_topologies():
    operators = [phi(x)] * 3 + [phi(y)] * 2 + [psi(y)]
    pairings = sw.wick_contract(operators)
    topologies = sw.wick_contract_spatial(operators)
    assert len(pairings) == 9
    assert sorted(term.multiplicity for term in topologies) == [3, 6]
    assert sp.Add(*pairings) == sp.Add(*(term.expr for term in topologies))


def test_instances_and_the_multinomial_expansion():
    (first,) = CUBIC.vertices
    second = sw.Vertex([response, response, response], "K", local=False, rational_prefactor=sp.Rational(1, 6))
    action = sw.Action([first, second])
    assert second.fields == [response] * 3
    assert str(second.coupling) == "K"
    assert first.local
    assert not second.local
    assert [(n, len(set(vertices))) for n, vertices in action.multinomial(3)] == [(1, 1), (3, 2), (3, 2), (1, 1)]
    assert sw.Action.from_expr(action.expr).expr == action.expr
    one, other = sw.VertexInstance(first), sw.VertexInstance(first)
    assert set(one.operators).isdisjoint(other.operators)
    average = sw.Wick(OBSERVABLE * one.expr * other.expr / 2)
    assert average.doit() == sw.compute_moment(OBSERVABLE, CUBIC, 2).order(2)


def test_graphs():
    graphs = [term.diagram for term in sw.compute_moment(OBSERVABLE, CUBIC, 2).diagram_terms(2)]
    facts = [(d.is_connected, d.is_one_particle_irreducible, d.has_tadpole, d.n_loops) for d in graphs]
    two_means = (False, False, True, 2)
    tadpole = (True, False, True, 1)
    bubble = (True, True, False, 1)
    assert sorted(facts) == [two_means, tadpole, tadpole, bubble, bubble, bubble]


def test_spatial_structure():
    structures = [sw.analyze_spatial(term) for term in sw.compute_moment(OBSERVABLE, CUBIC, 2).diagram_terms(2)]
    group_sizes = [sorted(map(len, structure.groups)) for structure in structures]
    assert sorted(group_sizes) == [[1, 3]] * 4 + [[2, 2]] * 2
    for _, time_order in structures:
        assert time_order.number_of_edges() == 2
        assert time_order.out_degree(sp.Symbol("x")) == 0


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: sw.Wick(phi(y) * sp.exp(phi(x))), r"exp\(phi\(x\)\) is not a polynomial"),
        (lambda: sw.Wick(1 / phi(x)), r"1/phi\(x\) is not a polynomial"),
        (lambda: sw.Wick("__import__('os')"), "SymPy expression"),
        (lambda: sw.Wick(phi(x) * phi("x")).doit(), "two different symbols are named x"),
        (lambda: sw.Wick(sp.Sum(vector(i, x), (i, 0, 2))).doit(), "components 0 to 1"),
        (lambda: sw.compute_moment(OBSERVABLE, CUBIC, -1), "must not be negative"),
        (lambda: sw.compute_moment(OBSERVABLE, CUBIC, 2).order(3), "through order 2"),
        (lambda: sw.compute_moment(OBSERVABLE, CUBIC, 40), "estimated .* max_diagrams="),
        (lambda: sw.compute_moment(OBSERVABLE, CUBIC.expr, 1), "Action.from_expr"),
        (lambda: sw.compute_moment(OBSERVABLE, CUBIC, 1, ito="no"), "True or False"),
        (lambda: sw.Wick(OBSERVABLE * CUBIC.expr**40).doit(), "estimated .* max_diagrams="),
        (lambda: sw.wick_contract([phi(x)] * 40), "use Wick"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ask()
