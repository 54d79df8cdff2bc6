"""Time integrals as formulas.

With a constant linear part, R and C are exponential polynomials: sums of c * t**k * exp(a*t). If the noise, the
vertices and the observable are too, then so is every diagram. Begin with integrator.py, which puts together:

- the input as exponential polynomials: reading.py, kinks.py, events.py, chains.py;
- the linear problem, by its eigenvalues: eigenvalues.py, propagators.py, modes.py;
- the same without them, in a stationary state: stationary.py, markov.py, steady.py;
- the sum over the orders in time: recursion.py, with the rules of summed.py or of single.py (subdiagrams.py);
- the result, for printing: formula.py, textbook.py, short_forms.py, assembly.py.

Beneath lies the arithmetic of exponential polynomials (keys.py, exppoly.py, packed.py, matrices.py) and of their
coefficients (domains.py, quotients.py, number_fields.py, generators.py, polynomials.py, elimination.py).
"""
