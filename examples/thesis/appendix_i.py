"""Pedersen and Steiniche (2012), Appendix I: two parabolas are never both nonnegative."""

from sympy import symbols

from safety import sos

x = symbols("x")
left, right = -(x**2) - 3 * x - 1, -(x**2) + 3 * x - 1

both = sos.is_empty([left >= 0, right >= 0])
print("no point satisfies both:", both.verdict)

# The reason: even the largest value of their sum is negative.
gap = sos.lower_bound(-(left + right))
print("their sum is at most", -gap.value)

one = sos.is_empty([left >= 0])
print("the first alone holds at", one.witness)
