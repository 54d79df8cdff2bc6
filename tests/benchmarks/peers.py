"""The same jobs in other packages, through their public interfaces."""

import time

import feyngraph
import gillespy2
import numpy as np
import sft_wick


def sft_wick_table(order):
    phi, psi = sft_wick.Field("phi", "physical", n_components=2), sft_wick.Field("psi", "response", n_components=2)
    action = sft_wick.Action([sft_wick.Vertex([psi, phi, phi], "F")])
    return len(sft_wick.compute_moment([phi("a", "x"), phi("b", "y")], action, order).diagram_terms(order))


def sft_wick_grid():
    """Its set-up, and 4 of the 800 values. The seconds it returns are for all 800, in proportion."""
    begin = time.perf_counter()
    kernel = sft_wick.SeparableTranslation(
        temporal=sft_wick.ExponentialTemporal(lam=0.05, sigma_t=0.3), spatial=sft_wick.ExponentialSpatial(sigma_x=1.0)
    )
    system = sft_wick.System(
        field=sft_wick.FieldSpec("phi", n_components=2),
        linear=sft_wick.DiagonalA(gamma=[1.0, 1.0]),
        vertices=[sft_wick.LocalVertex("F", coupling=np.array([[[0, 0], [0, 1]], [[0, 0.5], [0.5, 0]]]))],
        noise=sft_wick.GaussianNoise(kappa2=kernel),
    )
    expansion, propagators = system.expand(("phi_a(x)", "phi_b(y)"), orders=[0, 2, 4]), system.propagators(t_max=15.0)
    ready = time.perf_counter()
    sweep = expansion.sweep(
        propagators, positions_grid={"x": [0.0], "y": [0.5]}, t_final_grid=[3.0, 15.0], component_pairs=[(0, 0), (1, 1)]
    )
    return {"seconds": ready - begin + 200 * (time.perf_counter() - ready), "result": f"{len(sweep.totals())} rows"}


def feyngraph_table(order):
    """C is a neutral particle and R a charged one. It counts graphs with loops of R too, so its number is larger."""
    feyngraph.set_threads(1)
    model = feyngraph.Model.empty()
    model.add_particle("c", "c", 0, 1, 1, "c", "c", "straight", False)
    model.add_particle("r", "r~", 0, 1, 2, "r", "r~", "dashed", False)
    for n, legs in enumerate((["r", "c", "c"], ["r", "r~", "c"], ["r", "r~", "r~"])):
        model.add_vertex(f"v{n}", legs, [-1, -1, -1], {"g": 1})
    ends = (["c", "c"], ["c", "r~"], ["r~", "c"], ["r~", "r~"])
    return sum(len(feyngraph.generate_diagrams(legs, [], order // 2, model)) for legs in ends)


def gillespy2_dimerisation():
    """Its Python solver, on 200 trajectories. The seconds it returns are for 10,000, in proportion."""
    model = gillespy2.Model(name="dimerisation")
    model.add_species([gillespy2.Species("u", 100, mode="discrete"), gillespy2.Species("v", 0, mode="discrete")])
    binding = gillespy2.Reaction("binding", {"u": 2}, {"v": 1}, propensity_function="0.005*u*(u - 1)")
    parting = gillespy2.Reaction("parting", {"v": 1}, {"u": 2}, propensity_function="0.5*v")
    model.add_reaction([binding, parting])
    model.timespan(gillespy2.TimeSpan(np.linspace(0, 10, 101)))
    solver = gillespy2.NumPySSASolver(model=model)
    begin = time.perf_counter()
    last = [run["u"][-1] for run in model.run(solver=solver, number_of_trajectories=200, seed=1)]
    seconds = 50 * (time.perf_counter() - begin)
    return {"seconds": seconds, "result": f"{np.mean(last):.2f} ± {np.std(last, ddof=1) / 200**0.5:.2f}"}
