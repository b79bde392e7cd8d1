"""Random nests of families and builders, and their queries, as text that `symrisk eval` reads."""

import random

CONTINUOUS = [
    "Exponential(rate={s})",
    "Gamma({a}, scale={s})",
    "Erlang({n}, rate={s})",
    "Weibull({a}, scale={s})",
    "LogNormal({m}, {a})",
    "Uniform(0, {s})",
    "Uniform(2, 2 + {s})",
    "Pareto({a}, {s})",
]
LOSSES = [
    "Burr({a}, {a}, {s})",
    "InverseBurr({a}, {a}, {s})",
    "BetaPrime({a}, {a}, {s})",
    "TransformedBeta({a}, {a}, {a}, {s})",
    "LogLogistic({a}, {s})",
    "Paralogistic({a}, {s})",
    "InverseParalogistic({a}, {s})",
    "InversePareto({a}, {s})",
    "FellerPareto({s}, {a}, {a}, {a}, {s})",
    "Pareto1({a}, {s})",
    "TransformedGamma({a}, {a}, {s})",
    "InverseTransformedGamma({a}, {a}, {s})",
    "InverseGamma({a}, {s})",
    "InverseWeibull({a}, {s})",
    "InverseExponential({s})",
    "LogGamma({a}, {a})",
    "GeneralizedBeta({a}, {a}, {a}, {s})",
    "InverseGaussian({s}, {s})",
    "Beta({a}, {a})",
    "GPD({p}, {s})",
    "GPD(-{p}, {s})",
    "MixedErlang([0.2, 0.3, 0.5], rate={s})",
    "PhaseType([0.4, 0.6], [[-1 - {n}, 1], [0.5, -2]])",
    "Gompertz({p}, 1 + {p})",
    "Makeham({p}, {p}, 1 + {p})",
    "Levy({s})",
]
WHOLE_LINE = ["Normal({m}, {s})", "StudentT({a})", "Cauchy({m}, {s})", "Gumbel({m}, {s})"]
COUNTS = [
    "Poisson({a})",
    "Poisson({a})",
    "Binomial({n}, {p})",
    "Bernoulli({p})",
    "NegativeBinomial({a}, p={p})",
    "Geometric(mean={a})",
    "DiscreteUniform(0, {n})",
    "Logarithmic({p})",
    "Hypergeometric(40, {n}, {n})",
    "PoissonInverseGaussian({a}, {a})",
]
TABLES = ["Discrete([0, {n}, 25], [0.5, 0.3, 0.2])", "Empirical([{s}, 1.5, 1.5, 7, 20])"]

COUNT_BUILDERS = ["zero_modified({N}, {p})", "zero_truncated({N})", "thin({N}, {p})", "({N} + {N})"]
BUILDERS = [
    "({s} * {X})",
    "({X} + {s})",
    "({X} + {X})",
    "iid_sum({X}, {n})",
    "compound({N}, {X})",
    "compound({N}, {X})",
    "mixture([{X}, {X}], [0.25, 0.75])",
    "minimum([{X}, {X}])",
    "maximum([{X}, {X}])",
    "order_statistic({X}, 2, 5)",
    "excess({X}, {d})",
    "limited({X}, {d})",
    "layer({X}, {d}, {d})",
    "residual({X}, {d})",
    "truncate({X}, upper={d})",
    "coverage({X}, deductible={d}, coinsurance={p}, inflation=0.05)",
    "equilibrium({X})",
    "esscher({X}, -{p})",
    "transform({X}, sqrt(y), y)",
    "discretize({X}, {d}, 'upper')",
]
SIGNED_BUILDERS = ["(-{s} * {X})", "({X} - {X})", "({X} + Normal(0, {s}))"]

AT_A_POINT = [
    "cdf({x})",
    "sf({x})",
    "cdf({x})",
    "sf({x})",
    "pdf({x})",
    "pmf({x})",
    "hazard({x})",
    "cumulative_hazard({x})",
    "stop_loss({x})",
    "stop_loss({x}, order=2)",
    "limited_mean({x})",
    "limited_mean({x}, order=2)",
    "mean_excess({x})",
    "partial_mean(above={x})",
    "partial_mean(below={x})",
]
AT_A_LEVEL = [
    "VaR({x})",
    "VaR({x})",
    "quantile({x}, side='right')",
    "TVaR({x})",
    "CTE({x})",
    "LTVaR({x})",
]
AT_A_RATE = ["mgf({x})", "laplace({x})", "cf({x})", "pgf({x})"]
PLAIN = [
    "mean()",
    "variance()",
    "std()",
    "cv()",
    "skewness()",
    "kurtosis()",
    "moment(3)",
    "central_moment(4)",
    "factorial_moment(2)",
    "cumulant(3)",
    "expect(Min(y, 3)**2 + y, y)",
]
LEVELS = ["1e-6", "0.05", "0.25", "0.5", "0.8", "0.95", "0.99", "0.999", "1 - 1e-9", "1 - 1e-30"]


class Models:
    """Fills the templates. One model in five takes its parameters from 1e-6 to 1e6."""

    def __init__(self, seed):
        self.seed, self.random = seed, random.Random(seed)
        #: The model last drawn, to name it if building fails.
        self.text = None
        self.extreme = self.random.random() < 0.2
        self.positives = []

    def positive(self, low, high):
        if self.extreme and self.random.random() < 0.5:
            low, high = -6, 6
        text = f"{10 ** self.random.uniform(low, high):.2g}"
        self.positives.append(text)
        return f"<{text}>"

    def fill(self, template, depth):
        pieces = template.replace("}", "{").split("{")
        makers = {
            "a": lambda: self.positive(-0.5, 1),
            "s": lambda: self.positive(-0.5, 1.3),
            "d": lambda: self.random.choice(["0.5", "1", "2", "3", "10"]),
            "m": lambda: f"{self.random.uniform(-2, 3):.1f}",
            "n": lambda: str(self.random.randint(2, 12)),
            "p": lambda: f"{self.random.uniform(0.05, 0.95):.2f}",
            "X": lambda: self.loss(self.random.randint(0, depth - 1)),
            "N": lambda: self.count(self.random.randint(0, depth - 1)),
        }
        pieces[1::2] = [makers[key]() for key in pieces[1::2]]
        return "".join(pieces)

    def count(self, depth):
        return self.fill(self.random.choice(COUNT_BUILDERS if depth else COUNTS), depth)

    def loss(self, depth):
        leaves = self.random.choices([CONTINUOUS, LOSSES, COUNTS, TABLES], [10, 7, 3, 1])[0]
        return self.fill(self.random.choice(BUILDERS if depth else leaves), depth)

    def model(self):
        """A model's text, the same with the symbol w for one parameter, and that one's value."""
        depth, kind = self.random.choices(range(4), [3, 4, 2, 1])[0], self.random.random()
        if kind < 0.08:
            text = self.fill(self.random.choice(SIGNED_BUILDERS if depth else WHOLE_LINE), depth)
        else:
            text = self.count(depth) if kind < 0.18 else self.loss(depth)
        value = self.random.choice(self.positives or ["1"])
        symbolic = text.replace(f"<{value}>", "w", 1)
        numeric, symbolic = (t.replace("<", "").replace(">", "") for t in (text, symbolic))
        return numeric, symbolic, value

    def query(self, points):
        """A question with a place for its argument, and the argument."""
        group = self.random.choices([AT_A_POINT, AT_A_LEVEL, AT_A_RATE, PLAIN], [10, 6, 2, 3])[0]
        arguments = {id(AT_A_POINT): points, id(AT_A_LEVEL): LEVELS}
        return self.random.choice(group), self.random.choice(
            arguments.get(id(group), ["0.01", "0.3", "0.9", "2"])
        )
