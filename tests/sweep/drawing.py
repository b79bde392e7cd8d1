"""Random numbers as a user would type them, and the models and queries made of them."""

import math
import random
from dataclasses import dataclass, field

from tests.sweep import oracle

PARAMETERS = "abcd"
ARGUMENT = "v"
LEVELS = [0.05, 0.25, 0.5, 0.8, 0.9, 0.95, 0.99, 0.995, 0.9999]


@dataclass
class Model:
    """Python text that builds X, and questions about X. `at` holds the values of its symbols."""

    text: str
    questions: list
    at: dict = field(default_factory=dict)
    #: Whether the values go into the model, and not into each answer.
    early: bool = False
    #: Whether they go into an answer by `evaluate`, and not by SymPy's `subs`.
    by_evaluate: bool = False
    #: What the oracle builds, where it cannot read the text itself.
    twin: str | None = None
    #: Answers that a theorem gives, by question.
    known: dict = field(default_factory=dict)


class Number(str):
    """The text of a number, or the symbol that stands for it."""

    value: float


class Draw:
    """One model's choices. Its numbers are floats, rationals, or rationals and some symbols."""

    def __init__(self, seed, styles=("float", "float", "rational", "symbolic")):
        self.random = random.Random(seed)
        self.style = self.random.choice(styles)
        self.at = {}
        #: Small whole numbers coincide, and so reach the removable cases of a formula.
        self.small = self.chance(0.5 if self.style == "symbolic" else 0.15)
        self.money = not self.small and self.chance(0.45)
        self.long = not self.small and self.chance(0.25)

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *options):
        return self.random.choice(options)

    def typed(self, value, symbol=True):
        digits = str(int(value)) if value == int(value) else repr(float(value))
        text = digits if self.style == "float" else f"R('{digits}')"
        free = PARAMETERS[len(self.at) : 3]
        if self.style == "symbolic" and symbol and free and self.chance(0.7):
            text, self.at[free[0]] = free[0], digits
        number = Number(text)
        number.value = value
        return number

    def between(self, low, high, symbol=True):
        """A positive number, uniform in its logarithm."""
        plain = [value for value in (0.5, 1, 2, 3) if low <= value <= high]
        if self.small and plain:
            return self.typed(self.pick(*plain), symbol)
        value = math.exp(self.random.uniform(math.log(low), math.log(high)))
        value = float(f"{value:.{10 if self.long else 2}g}")
        return self.typed(min(max(value, low), high), symbol)

    def scale(self, symbol=True):
        return self.between(*((1e3, 1e7) if self.money else (0.3, 30)), symbol)

    def near(self, value, digits=2, symbol=True):
        return self.typed(float(f"{value:.{digits}g}"), symbol)

    def share(self, ends=False):
        """A probability. One that a symbol stands for may be at an end of its range."""
        share = self.typed(self.random.randint(1, 19) / 20)
        if ends and share in self.at and "w" not in self.at and self.chance(0.5):
            del self.at[share]
            share = Number("w")  # a plain symbol, since a positive one cannot be 0
            self.at[share] = self.pick("0", "1")
            share.value = float(self.at[share])
        return share

    def values(self):
        return {name: float(digits) for name, digits in self.at.items()}

    def ask_oracle(self, text, otherwise=1.0):
        """A rough value, to place a question."""
        try:
            value = oracle.read(text, self.values())
        except oracle.Abstain:
            return otherwise
        return value if 1e-9 < abs(value) < 1e15 else otherwise

    def point(self, law):
        if self.small and self.chance(0.5):
            return self.pick(0.5, 1, 2, 3)
        value = self.ask_oracle(f"({law}).VaR({self.pick(0.021, 0.31, 0.61, 0.91, 0.991)})")
        value = float(f"{value:.3g}")
        return int(value) if value == int(value) else value

    def level(self):
        return self.pick(*LEVELS)

    def question(self, template, argument):
        """A question, and the value of its own symbol if it is asked with one."""
        if argument and self.style != "float" and self.chance(0.3):  # the symbol is positive
            return template.replace("{}", ARGUMENT), {ARGUMENT: repr(argument)}
        return template.replace("{}", repr(argument)), {}

    def model(self, text, questions, **more):
        # SymPy's own `subs` stalls on a power with a long decimal as its exponent.
        early, by_evaluate = self.chance(0.25), self.long or self.chance(0.2)
        return Model(text, questions, self.at, early, by_evaluate, **more)

    def mgf_rate(self, law, bound):
        """A rate below the end of the mgf, and small enough for doubles."""
        if self.small and bound > 1:
            return self.pick(*(rate for rate in (0.5, 1, 2) if rate < bound))
        reach = min(bound, 3 / self.ask_oracle(f"({law}).VaR(0.91)"))
        return float(f"{reach * self.random.uniform(0.1, 0.8):.2g}")

    def about(self, law, bound=0, count=5, discrete=False):
        """Questions about the law X, whose mgf is finite below `bound`."""
        at_a_point = ["sf({})", "sf({})", "cdf({})", "stop_loss({})", "limited_mean({})"]
        at_a_point += ["pmf({})"] * 2 if discrete else ["pdf({})", "hazard({})", "mean_excess({})"]
        groups = [
            (8, at_a_point, lambda: self.point(law)),
            (4, ["VaR({})", "TVaR({})"], self.level),
            (3, ["mean()", "mean()", "variance()", "moment(2)"], lambda: None),
            (1, ["laplace({})"], lambda: self.mgf_rate(law, math.inf)),
            (bool(bound), ["mgf({})"], lambda: self.mgf_rate(law, bound)),
        ]
        chosen = self.random.choices(groups, [weight for weight, *_ in groups], k=count)
        return [self.question("X." + self.pick(*forms), draw()) for _, forms, draw in chosen]

    def light_loss(self):
        """A named law with an mgf, and the end of that."""
        scale = self.scale()
        shape = self.pick("exponential", "gamma", "gamma", "mixture", "uniform", "weibull", "cap")
        if shape == "uniform":
            return f"sr.Uniform(0, {scale})", math.inf
        if shape == "weibull":
            return f"sr.Weibull({self.between(1.3, 4)}, scale={scale})", math.inf
        if shape == "gamma":
            return f"sr.Gamma({self.between(0.5, 9)}, scale={scale})", 1 / scale.value
        law = f"sr.Exponential(scale={scale})"
        if shape == "cap":
            return f"sr.limited({law}, {self.near(scale.value * self.pick(1, 2, 3))})", math.inf
        if shape == "mixture":
            other, weight = self.near(scale.value * self.pick(0.2, 0.5, 1)), self.share(ends=True)
            law = f"sr.mixture([{law}, sr.Exponential(scale={other})], [{weight}, 1 - {weight}])"
            return law, 1 / max(scale.value, other.value)
        return law, 1 / scale.value

    def lognormal(self):
        if self.chance(0.6):
            mu = f"log({self.scale()})"
        else:
            mu = self.between(*((7, 15) if self.money else (0.2, 3)))
        return f"sr.LogNormal({mu}, {self.between(0.3, 1.8)})"

    def heavy_loss(self):
        return self.pick(
            self.lognormal,
            self.lognormal,
            lambda: f"sr.Pareto({self.between(2.2, 6)}, {self.scale()})",
            lambda: f"sr.Weibull({self.between(0.5, 0.9)}, scale={self.scale()})",
            lambda: f"sr.Burr({self.between(2, 4)}, {self.between(1.3, 3)}, {self.scale()})",
        )()

    def loss(self):
        return self.light_loss() if self.chance(0.5) else (self.heavy_loss(), 0)
