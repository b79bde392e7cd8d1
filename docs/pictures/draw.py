"""Draws the pictures of plots.md: python docs/pictures/draw.py"""

from pathlib import Path

import symrisk as sr


def laws(left, right):
    payment = sr.layer(sr.Gamma(3, rate=1), 1, 4)
    sr.plot(payment, ax=left, label="payment")
    sr.plot(payment.cdf, ax=right, label="payment")


def risk(left, right):
    count = sr.Binomial(4, 0.3)
    sr.plot([count.VaR, count.TVaR], ax=left)
    sr.plot(sr.sandwich(sr.compound(sr.Poisson(2), sr.Pareto(3, 20)), 4), ax=right)


def ruin(left, middle, right):
    model = sr.CramerLundberg(sr.Gamma(2, rate=1), rate=1, loading=0.2)
    sr.plot([model.ruin_probability, model.lundberg_bound], ax=left)
    sr.plot(model.compare_approximations, ax=middle)
    sr.plot(sr.surplus_path(model, 5, horizon=30, size=4, rng=1), ax=right)


def copula(left, right):
    sr.plot(sr.ClaytonCopula(2), size=1000, rng=1, ax=left)
    sr.plot(sr.ClaytonCopula(2).pdf, ax=right)


def main():
    from matplotlib.figure import Figure

    for picture, panels in ((laws, 2), (risk, 2), (ruin, 3), (copula, 2)):
        figure = Figure(figsize=(4.2 * panels, 3.3), layout="constrained")
        picture(*figure.subplots(1, panels))
        figure.savefig(Path(__file__).with_name(f"{picture.__name__}.png"), dpi=80)


if __name__ == "__main__":
    main()
