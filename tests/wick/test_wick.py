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
    full = (
        sw.compute_moment(OBSERVABLE, wider, 2)
        .order(2)
        .replace(lambda e: isinstance(e, sp.Indexed) and e.base.name == "A", lambda e: 0)
    )
    means = sp.prod(sw.Wick(operator, CUBIC, 1).doit() for operator in OBSERVABLE.args)
    assert full - means == sw.compute_moment(OBSERVABLE, CUBIC, 2, connected=True).order(2)


def test_replace_gives_plain_integrals():
    mean = sw.Wick(phi(t), sw.Action([sw.Vertex([psi, phi, phi], -sp.I * g)]), 1).doit()
    explicit = mean.replace(R, lambda t, s: sp.exp(s - t) * sp.Heaviside(t - s)).replace(C, lambda t, s: 2)
    assert explicit.subs(t, 0).doit() == 2 * g


def test_derivatives_of_fields():
    def explicit(expr):
        return (
            sw.Wick(expr)
            .doit()
            .replace(
                C,
                lambda p, q: sp.exp(sp.Tuple(*p)[0] * q[0] + p[1] * q[1]) if isinstance(p, sp.Tuple) else sp.exp(p * q),
            )
            .doit()
        )

    assert sw.Wick(phi(x).diff(x) * phi(y)).doit() == sp.Derivative(C(x, y), x)
    assert explicit(phi(x).diff(x) * phi(x)) == x * sp.exp(x**2)
    assert sp.expand(explicit(phi(x).diff(x) ** 2)) == sp.expand((1 + x**2) * sp.exp(x**2))
    assert explicit(phi((x, t)).diff(t) * phi((y, t))) == t * sp.exp(x * y + t**2)


def test_species_stay_apart():
    u, v = sw.Field("u"), sw.Field("v")
    kicks = [sw.Field(field.name.upper(), "response", partner=field) for field in (u, v)]
    assert len({sw.Wick(a(x) * b(y)).doit() for a in (u, v) for b in (u, v)}) == 4
    action = sw.Action([sw.Vertex([kicks[0], v, v], "g"), sw.Vertex([kicks[1], u, v], "h")])
    (term,) = sw.compute_moment(u(x), action, 1, diag_R=True, diag_C=True).diagram_terms(1)
    assert [type(line) for line in term.propagators] == [R[u, kicks[0]], C[v, v]]


def test_the_o_n_model():
    field, kick = sw.Field("phi", n_components=N), sw.Field("psi", "response", N)
    action = sw.Action.from_expr(
        sp.I * g * sp.Integral(sp.Sum(kick(i, z) * field(i, z) * field(j, z) ** 2, (i, 0, N - 1), (j, 0, N - 1)), z)
    )
    result = sw.compute_moment([field(0, x), field(0, y)], action, 2, iso_R=True, iso_C=True)
    factors = [
        {sp.factor(term.coupling_sum / g**n).as_coeff_Mul()[1] for term in result.diagram_terms(n)} for n in (1, 2)
    ]
    assert factors == [{sp.I * (N + 2)}, {N + 2, (N + 2) ** 2}]
    scalar = sw.Action([sw.Vertex([psi, phi, phi, phi], sp.I * g)])
    assert result.total.subs(N, 1) == sw.compute_moment([phi(x), phi(y)], scalar, 2).total
    assert sw.compute_moment([field(0, x), field(1, y)], action, 1, iso_R=True, iso_C=True).total == 0


def test_a_delta_is_not_used_up_over_part_of_the_components():
    three = sw.Field("phi", n_components=3)
    total = sw.compute_moment(sp.Sum(three(i, x), (i, 0, 1)) * three("a", y), sw.Action([]), 0, iso_C=True).total
    assert [total.subs(sp.Symbol("a"), n).doit() for n in range(3)] == [C(x, y), C(x, y), 0]
    assert sw.diagonal_propagators(sp.exp(C(0, 1, x, y))) == 1


def test_flags():
    action = sw.Action([sw.Vertex([psi, phi, phi], g)])
    loose = sw.compute_moment(phi(x), action, 1, ito=False)
    assert len(loose.diagram_terms(1)) == 2
    assert any(line.args[0] == line.args[1] for line in loose.total.atoms(R))
    assert (
        sw.compute_moment(phi(x), action, 1, response_phase=False).total * -sp.I
        == sw.compute_moment(phi(x), action, 1).total
    )
    collected, labelled = (sw.compute_moment(OBSERVABLE, CUBIC, 2, collect_topology=flag) for flag in (True, False))
    assert [len(result.diagram_terms(2)) for result in (collected, labelled)] == [6, 12]
    assert sum(term.multiplicity for term in labelled.diagram_terms(2)) == 30
    assert sw.simplify(labelled.total) == collected.total
    assert len(sw.collect_by_diagram(labelled.order(2)).args) == 6
    for flags in {"diag_R": True, "diag_C": True}, {"iso_R": True, "diag_C": False}:
        assert (
            sw.diagonal_propagators(collected.total, **flags) == sw.compute_moment(OBSERVABLE, CUBIC, 2, **flags).total
        )


def test_a_term_is_made_of_its_parts():
    for term in sw.compute_moment(OBSERVABLE, CUBIC, 2).diagram_terms(2):
        body = sp.Sum(
            term.coupling_sum * sp.prod(term.propagators), *((index, 0, 1) for index in term.summation_indices)
        )
        assert (
            sw.simplify(
                term.rational_prefactor * (-sp.I) ** term.n_response * sp.Integral(body, *term.integration_vars)
            )
            == term.expr
        )
        assert len(term.coupling_sum.atoms(sp.Indexed)) == 4


def test_single_pairings_and_topologies():
    operators = [phi(x)] * 3 + [phi(y)] * 2 + [psi(y)]
    pairings, topologies = sw.wick_contract(operators), sw.wick_contract_spatial(operators)
    assert (len(pairings), sorted(term.multiplicity for term in topologies)) == (9, [3, 6])
    assert sp.Add(*pairings) == sp.Add(*(term.expr for term in topologies))


def test_instances_and_the_multinomial_expansion():
    first, second = (
        CUBIC.vertices[0],
        sw.Vertex([response, response, response], "K", local=False, rational_prefactor=sp.Rational(1, 6)),
    )
    action = sw.Action([first, second])
    assert (second.fields, str(second.coupling), second.local, first.local) == ([response] * 3, "K", False, True)
    assert [(n, len(set(vertices))) for n, vertices in action.multinomial(3)] == [(1, 1), (3, 2), (3, 2), (1, 1)]
    assert sw.Action.from_expr(action.expr).expr == action.expr
    copies = [sw.VertexInstance(first) for _ in range(2)]
    assert set(copies[0].operators).isdisjoint(copies[1].operators)
    assert sw.Wick(OBSERVABLE * copies[0].expr * copies[1].expr / 2).doit() == sw.compute_moment(
        OBSERVABLE, CUBIC, 2
    ).order(2)


def test_graphs():
    terms = sw.compute_moment(OBSERVABLE, CUBIC, 2).diagram_terms(2)
    facts = sorted(
        (d.is_connected, d.is_one_particle_irreducible, d.has_tadpole, d.n_loops)
        for d in (term.diagram for term in terms)
    )
    assert facts == [(False, False, True, 2)] + [(True, False, True, 1)] * 2 + [(True, True, False, 1)] * 3
    structures = [sw.analyze_spatial(term) for term in terms]
    assert sorted(sorted(map(len, one.groups)) for one in structures) == [[1, 3]] * 4 + [[2, 2]] * 2
    assert all(
        one.time_order.number_of_edges() == 2 and not one.time_order.out_degree(sp.Symbol("x")) for one in structures
    )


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
