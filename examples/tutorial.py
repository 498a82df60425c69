# The program that docs/tutorial-python.md explains.

import numpy as np

import einsumc
from einsumc import einsum

readings = np.array([[1.0, 3, 2, 6, 4, 8], [2, 0, 4, 2, 6, 4]])

print("totals:", einsum("st->s", readings).tolist())
print("products:", einsum("st,rt->sr", readings, readings).tolist())
try:
    einsum("st,tr->sr", readings, readings)
except ValueError as error:
    print("refused:", error)

shapes = [(1000, 1000), (1000, 1000), (1000,)]
for optimize in "auto", "left-to-right":
    path = einsumc.find_path("ij,jk,k->i", shapes, optimize)
    print(f"{optimize}: {path.path}, {path.multiply_adds:,.0f} multiply-adds")

smoothed = einsum("s, t<+k; k => s, t", readings, [0.25, 0.5, 0.25])
print("smoothed:", smoothed.tolist())

peaks = einsum("s, 2*t<+k => s, t", readings, sizes={"k": 2}, semiring="max-plus")
print("peaks:", peaks.tolist())

filters = np.array([[-1.0, 0, 1], [1, -2, 1]])
plan = einsumc.compile("s, t<+k; k => s, t", readings, filters[0])
out = np.empty(plan.shape)
for weights in filters:
    plan(readings, weights, out=out)
    print(weights.tolist(), "gives", out[0].tolist())

text = """
    error[s, t] = x[s, t<+k] * w[k] - y[s, t]
    loss[] = 0.5 * error[s, t] * error[s, t]
"""
arrays = {"x": readings, "y": smoothed, "w": np.zeros(3)}
for _ in range(1000):
    arrays["w"] -= 0.004 * einsumc.evaluate_vjp(text, arrays, {"loss": 1.0}, ["w"])["w"]
print("learnt:", arrays["w"].round(3).tolist())

with einsumc.install():
    print("through NumPy:", np.tensordot(readings, readings, 2))
