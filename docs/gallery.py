"""Redraws the figures of gallery.md, and prints the values that it quotes: python docs/gallery.py"""

import io
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image

from fitting.dynamics import analyse
from fitting.models import apply_settings, load_model, parse
from fitting.report import style
from fitting.report.dynamics.figures import add_legend, draw_diagram, draw_portrait
from fitting.report.dynamics.terminal import describe
from fitting.solve import solve_model

FOLDER = Path(__file__).parent / "gallery"
LIU = {"r": 1, "K": 150, "alpha": 0.6, "mu": 0.02, "d": 0.1, "beta": 0.2, "p": 50}
MEADOW = {"r": 0.227, "K": 4000, "alpha": 0.72, "mu": 0.1, "d": 0.95, "beta": 5.25, "p": 2000}
MEADOW["phi"] = "4*265*1297^3*(N + 1)/(3*1297^4 + (N + 1)^4)"


def run(name, scan=None, **settings):
    return analyse(*apply_settings(load_model(name), settings), scan=scan)


def draw_panels(name, cases, columns=2):
    """One panel for each title: a portrait, or after a scan the prey's bifurcation diagram."""
    figure, axes = style.panels(len(cases), columns, 2.6, top=0.3, legend_rows=3, width=8)
    legend = {}
    for panel, (title, dynamics) in zip(axes, cases.items(), strict=True):
        print(f"== {name}: {title}\n{describe(dynamics)}\n")
        legend |= draw_diagram(panel, dynamics, "N") if dynamics.scan else draw_portrait(panel, dynamics)
        panel.set_title(title, loc="left")
    add_legend(figure, {text: artist for text, artist in legend.items() if not text.startswith("basin")}, 4)
    save(figure, name)


def save(figure, name):
    """With few colours, to keep the repository small."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        FOLDER / f"{name}.png", optimize=True
    )


def chang_shim():
    values = {"beta": 1, "gamma": -0.5}
    cases = {f"α = {alpha}": run("chang_shim", alpha=alpha, **values) for alpha in (2, 4)}
    draw_panels("chang-shim", cases | {"Along α": run("chang_shim", ("alpha", 0.5, 5), **values)}, 3)


def liu():
    capacities = ("200", "2*N + 1", "(N - 90)^2 + 427.4", "180*sin(N/12.5) + 200")
    draw_panels("liu-capacities", {f"φ = {phi}": run("liu", phi=phi, **LIU) for phi in capacities})
    shifted = load_model("liu").with_expression("phi", parse("(N - 90)^2 + q"), "(N - 90)^2 + q")
    cases = {
        "φ = (N - 90)^2 + q": analyse(shifted, LIU, scan=("q", 150, 600)),
        "The cycle": run("liu", r=0.9, K=100, alpha=0.75, mu=0.02, d=0.5, beta=5.5, p=12, phi=200),
        "Meadow and pika, μ = 0.1": run("liu", **MEADOW),
        "The meadow along grazing μ": run("liu", ("mu", 0, 0.25), **MEADOW),
    }
    draw_panels("liu-scenarios", cases)


def dalziel():
    def case(g, prey, K, scan=None):
        return run("dalziel", scan, r=1, a=1, h=1, K=K, g=g, m=prey**2 / (prey**2 + prey + g))

    cases = {
        "g = 1/7, N* = 3.5, K = 7": case(1 / 7, 3.5, 7),
        "g = 1/15, N* = 0.15, K = 3": case(1 / 15, 0.15, 3),
        "g = 0.75, N* = 1, K = 5": case(0.75, 1, 5),
        "g = 1/7, N* = 3.5, K = 12": case(1 / 7, 3.5, 12),
        "g = 1/15, N* = 0.15, K = 5": case(1 / 15, 0.15, 5),
        "g = 1/15, N* = 1, K = 5": case(1 / 15, 1, 5),
    }
    draw_panels("dalziel-enrichment", cases, 3)
    scans = {
        "g = 1/7, K = 7, along m": case(1 / 7, 1, 7, ("m", 0.05, 0.9)),
        "g = 1/7, N* = 3.5, along K": case(1 / 7, 3.5, 7, ("K", 2, 14)),
    }
    draw_panels("dalziel-scans", scans)


def holling_tanner():
    values = {"r1": 1, "b1": 1, "a1": 1.1, "k1": 0.08, "r2": 0.2, "a2": 0.2, "k2": 0.01}
    cases = {
        "a = 1.1, b = 0.2, e1 = 0.08, e2 = 0.01": run("holling_tanner", **values),
        "Along e1, which is k1 here": run("holling_tanner", ("k1", 0.02, 0.3), **values),
    }
    draw_panels("holling-tanner", cases)


def handling_limit():
    times, epsilon = np.linspace(0, 40, 801), np.array([0.3, 0.1, 1e-2, 1e-3, 1e-4, 1e-5])
    shared = {"kappa": 1, "l": 2, "m": 2, "N0": 2, "P0": 0.5, "mu_N": 1, "mu_P": 0.2}
    slow = {"r": 1, "K": 3, "chi": 1, "d": 0.7, "c": 1}
    fast = {"beta_N": 2, "delta": 1 / 3, "rho": 1 / epsilon, "gamma": 1 / epsilon, "beta_P": 0.5, "eta": 1}
    limit = solve_model(load_model("limit_power"), shared | slow, times).series
    full = solve_model(load_model("handling_power"), shared | fast, times).series
    figure, (left, right) = style.panels(2, 2, 2.6, legend_rows=1, width=8)
    legend = {
        f"(6.11), ε = {epsilon[i]}": left.plot(times, full["prey"][i], color=style.colour(i + 2))[0]
        for i in (0, 1)
    }
    legend["(6.12)"] = left.plot(times, limit["prey"][0], "--", color=style.BLACK)[0]
    left.set(xlabel="Time", ylabel="N")
    for i, series in enumerate(full):
        gaps = np.abs(full[series] - limit[series]).max(axis=1)
        print(f"== handling-limit: {series} gaps at ε = {epsilon}: {gaps}")
        legend[f"{series} gap"] = right.plot(epsilon, gaps, marker=style.MARKERS[i], color=style.colour(i))[0]
    style.log_scale(right, "x")
    style.log_scale(right, "y")
    right.set(xlabel="ε", ylabel="Largest gap to (6.12)")
    add_legend(figure, legend, 5)
    save(figure, "handling-limit")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    matplotlib.rcParams.update({"font.size": 8.5, "axes.titlesize": 8.5})
    for draw in (chang_shim, liu, dalziel, holling_tanner, handling_limit):
        draw()
