"""Pedersen and Steiniche (2012), Appendix K: the solver's barrier for Example 2, checked exactly."""

from sympy import Rational, symbols

from safety import sos

x = symbols("x")
barrier = Rational("0.6844") * x**2 - Rational("1.4521")
initial, unsafe = 1 - x**2, (x + 4) * (-2 - x)  # each is nonnegative on its set

conditions = {
    "initial": -barrier - Rational("1.0682") * initial,
    "unsafe": barrier - Rational("0.3824") * unsafe,
    "flow": -barrier.diff(x) * -x,
}
answers = {name: sos.is_sos(p) for name, p in conditions.items()}
for name, answer in answers.items():
    print(f"{name}: {answer.verdict}, as the sum of {answer.squares}")

# Those three would hold for a barrier of zero too. A proof also needs it to be positive on the unsafe set.
margin = sos.lower_bound(barrier, where=[unsafe >= 0])
print("on the unsafe set the barrier is at least", float(margin.value))
