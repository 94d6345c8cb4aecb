"""Place sensors for a family of PDE solutions by DEIM: python deim_sensors.py [OUT.png]."""

import sys

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from scipy.sparse.linalg import splu

import cyarp

# Steady heat flow on the unit square, from a source that may sit anywhere on a circle.
side, sensors = 60, 16
x, y = np.meshgrid(*[np.linspace(0, 1, side + 2)[1:-1]] * 2)
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)) * (side + 1) ** 2
laplacian = splu(sp.csc_array(sp.kronsum(line, line)))


def temperature(angle: float) -> np.ndarray:
    squared = (x - 0.5 - 0.3 * np.cos(angle)) ** 2 + (y - 0.5 - 0.3 * np.sin(angle)) ** 2
    return laplacian.solve(100 * np.exp(-squared / 0.02).ravel())


snapshots = np.column_stack([temperature(angle) for angle in np.linspace(0, 2 * np.pi, 80)])
modes = np.linalg.svd(snapshots, full_matrices=False).U
points = cyarp.deim(modes, sensors, rng=0)

unseen = temperature(1.0)
rebuilt = points.interpolate(unseen[points.indices])
error = np.linalg.norm(rebuilt - unseen) / np.linalg.norm(unseen)
print(f"{sensors} sensors rebuild an unseen field with a relative error of {error:.1e}")

figure = Figure(figsize=(9, 3.8), layout="constrained")
panels = {
    f"Rebuilt from {sensors} sensors": (rebuilt, "inferno"),
    "Error": (rebuilt - unseen, "RdBu"),
}
for axes, (title, (field, colours)) in zip(figure.subplots(1, 2), panels.items(), strict=True):
    top = abs(field).max()
    bottom = -top if title == "Error" else 0
    figure.colorbar(
        axes.pcolormesh(x, y, field.reshape(x.shape), cmap=colours, vmin=bottom, vmax=top)
    )
    axes.scatter(x.flat[points.indices], y.flat[points.indices], c="white", edgecolors="black")
    axes.set(title=title, aspect="equal")
path = sys.argv[1] if len(sys.argv) > 1 else "deim_sensors.png"
figure.savefig(path, dpi=100)
print("wrote", path)
