"""Random questions on amounts of money, measures, orders, ruin, processes and vectors."""

import math

from tests.sweep import typed
from tests.sweep.drawing import Model

LIGHT_SHAPES = [typed.stepped_hazard, typed.two_decays, typed.gamma_like, typed.shifted_exponential]


def money(draw):
    """Named laws and covers, with the long decimals that a fit gives."""
    draw.small, draw.money, draw.long = False, True, draw.chance(0.7)
    law, bound = draw.loss() if draw.chance(0.7) else (draw.lognormal(), 0)
    if draw.chance(0.5):
        amount = draw.near(draw.ask_oracle(f"{law}.VaR(0.41)"))
        cover = draw.pick("excess({}, {})", "limited({}, {})", "residual({}, {})")
        cover = draw.pick(cover, cover, f"layer({{}}, {{}}, 3*{amount})")
        law = "sr." + cover.format(law, amount)
    return draw.model(law, draw.about(law, bound, count=6))


def measures(draw):
    law, bound = typed.typed_law(draw, LIGHT_SHAPES) if draw.chance(0.2) else draw.loss()
    if draw.chance(0.15):
        law, bound = (
            f"sr.limited({law}, {draw.near(draw.ask_oracle(f'{law}.VaR(0.81)'))})",
            math.inf,
        )
    size = draw.ask_oracle(f"{law}.mean()")
    distortion = draw.pick("1 - (1 - p)**2", "p*(2 - p)", "sqrt(p)", "Min(5*p, 1)", "sin(pi*p/2)")
    options = [
        (draw.pick("VaR({})", "TVaR({})", "CTE({})"), draw.level()),
        (draw.pick("ExpectedValue({})", "StandardDeviation({})"), draw.pick(0.1, 0.25, 1)),
        ("Variance({})", float(f"{0.1 / size:.1g}")),
        ("Wang({})", draw.pick(0.1, 0.25, 0.5, 1)),
        ("ProportionalHazard({})", draw.pick(1, 1.2, 1.5, 2)),
        (f"Distortion({distortion}, p)", None),
    ]
    if bound:
        options += [
            (name, draw.mgf_rate(law, bound)) for name in ("Esscher({})", "Exponential({})")
        ]
    forms = ["sr.measures.%s(X)"] * 5 + ["sr.economic_capital(X, sr.measures.%s)"]
    chosen = draw.random.sample(options, 4)
    return draw.model(law, [draw.question(draw.pick(*forms) % m, value) for m, value in chosen])


def orders(draw):
    """Pairs that a theorem orders, either way round, and pairs whose tails cross far out."""
    draw.style = draw.pick("float", "rational")
    scale, shape, more = draw.scale(), draw.between(1.5, 5), draw.pick(1.001, 1.1, 2)
    size = draw.pick(2, 20, 500)
    gamma, pareto = f"sr.Gamma({shape}, scale={scale})", f"sr.Pareto({shape}, {scale})"
    rising, spreading = ["stochastic_order", "stop_loss_order"], ["convex_order", "stop_loss_order"]
    more, sigma = f"R('{more}')", draw.between(0.4, 1.5)
    exact = f"R('{scale.value}')"
    first, second, holds = draw.pick(
        (gamma, f"sr.Gamma({shape}*{more}, scale={scale})", rising),
        (gamma, f"{more}*{gamma}", rising),
        (f"sr.Pareto({shape}*{more}, {scale})", pareto, rising),
        (f"sr.Poisson({size})", f"sr.Poisson({size}*{more})", rising),
        (f"sr.limited({pareto}, {size}*{scale})", pareto, rising),
        (f"sr.Binomial({2 * size}, 0.5)", f"sr.Poisson({size})", spreading),
        (f"sr.Gamma(2, scale={exact}/2)", f"sr.Exponential(scale={exact})", spreading),
        (f"sr.Exponential(scale={exact})", f"sr.Pareto(3, 2*{exact})", spreading),
        (f"sr.Uniform(0, 2*{exact})", f"sr.Exponential(scale={exact})", spreading),
        (
            f"sr.LogNormal(log({scale}), {sigma})",
            f"sr.LogNormal(log(2*{scale}), {sigma}/{more})",
            [],
        ),
        (f"sr.Gamma({shape}, scale={scale}*{more})", f"sr.Gamma(4*{shape}, scale={scale})", []),
        (f"sr.Weibull({shape}, scale={scale})", f"sr.Weibull({shape}*{more}, scale=3*{scale})", []),
        (pareto, f"sr.Exponential(scale={size}*{scale})", []),
        (gamma, f"sr.LogNormal(log({scale}*{size}), {sigma})", []),
        (f"sr.NegativeBinomial({shape}, p=0.5)", f"sr.Poisson({size}*{shape})", []),
    )
    if draw.chance(0.15):  # an order with a symbol must hold at each of its values
        family = draw.pick("sr.Poisson({})", "sr.Exponential(scale={})", "sr.Gamma({}, rate=1)")
        text = f"[{family.format('a')}, {family.format(size)}]"
        twin = f"[{family.format(1.5 * size)}, {family.format(size)}]"
        return Model(text, [(f"sr.{order}(*X)", {}) for order in rising], twin=twin)
    questions = [f"sr.{order}(*X)" for order in dict.fromkeys(rising + spreading)]
    questions.append(f"sr.{draw.pick(*rising)}(X[1], X[0])")
    known = {f"sr.{order}(*X)": True for order in holds}
    return Model(f"[{first}, {second}]", [(question, {}) for question in questions], known=known)


def _premium(draw, outgo):
    if draw.chance(0.5):
        return f"loading={draw.between(0.05, 1)}"
    return f"premium={draw.near(outgo * draw.pick(1.15, 1.3, 2), 3)}"


def ruin(draw):
    """Ultimate ruin and the adjustment coefficient."""
    renewal = draw.chance(0.2)
    if renewal:
        scale = draw.scale()
        claims, bound = f"sr.Exponential(scale={scale})", 1
    elif draw.chance(0.25):
        claims, bound = typed.typed_law(draw, LIGHT_SHAPES)
    else:
        claims, bound = draw.light_loss() if draw.chance(0.7) else (draw.heavy_loss(), 0)
    mean, rate = draw.ask_oracle(f"{claims}.mean()"), draw.between(0.5, 50)
    premium = _premium(draw, mean * rate.value)
    text = f"sr.CramerLundberg({claims}, rate={rate}, {premium})"
    if renewal:
        shape = draw.pick(0.5, 2, 3, 400)
        waits = draw.pick(
            f"sr.Gamma({shape}, rate={shape}*{rate})",
            f"sr.Uniform(0, 2/{rate})",
            f"sr.Constant(1/{rate})",
        )
        text = f"sr.SparreAndersen({claims}, waits={waits}, {premium})"
    forms = ["X.ruin_probability({})"] * 2
    if bound:
        forms += ["X.adjustment_coefficient()", "X.lundberg_bound({})"]
    surpluses = [float(f"{mean * draw.pick(0, 0.4, 1, 3, 10):.2g}") for _ in forms]
    return draw.model(text, [draw.question(*pair) for pair in zip(forms, surpluses, strict=True)])


def horizon(draw):
    """Ruin by a finite time. Nearly constant claims or waits give it ripples."""
    mean, rate = draw.pick(1, 1, 2, 5000, 10**6), draw.pick(1, 1, 2, 10)
    regular = draw.pick(400, 1000, 2500, 3000)
    premium = f"premium={round(mean * rate * draw.pick(0.9, 1.1, 1.1, 1.25, 1.5), 6)}"
    exponential = f"sr.Exponential(scale={mean})"
    claims = draw.pick(
        exponential,
        f"sr.Gamma(2.5, scale={mean / 2.5})",
        f"sr.Gamma({regular}, rate=R({regular}, {mean}))",
        f"sr.Gamma({regular}, rate=R({regular}, {mean}))",
        f"sr.Pareto(3, {2 * mean})",
        f"sr.Uniform(0, {2 * mean})",
        f"sr.Discrete([{mean / 2}, {2 * mean}], [0.7, 0.3])",
    )
    text = f"sr.CramerLundberg({claims}, rate={rate}, {premium})"
    if draw.chance(0.3):
        shape = draw.pick(2, 3.5, regular, regular)
        waits = f"sr.Gamma({shape}, rate={shape * rate})"
        text = f"sr.SparreAndersen({exponential}, waits={waits}, {premium})"
    expected = draw.pick(2, 20, 50, 50, 70) if str(regular) in text else draw.pick(2, 4, 10)
    question = f"X.ruin_probability({mean * draw.pick(0, 2, 5, 10)}, horizon={expected / rate})"
    return Model(text, [(question, {})])


def _intensity(draw):
    level, other = draw.between(0.5, 8), draw.between(0.1, 2)
    return draw.pick(
        f"{level} + {other}*x",
        f"{level}*x**{other}",
        f"{level}*{typed.exponential(draw, f'({other}/5)', 2, '')}",
        f"{level}*{typed.growth(draw, draw.typed(1.1), 3)}",
        f"{level}*(1 + cos(2*pi*x)/2) ",
        typed.two_pieces(draw, level, 2, f"{other}*x"),
        f"{level} + {other}*{typed.exponential(draw, level, 1)}/exp({level})",
        f"{level} + 50*exp(-((x - 1)/{draw.typed(0.002, symbol=False)})**2)",
        f"{level}/(1 + x) + {other}",
    ).strip()


def processes(draw):
    time, count = draw.pick(1.5, 2, 3, 5), draw.pick(1, 2, 4, 7)
    forms = [f"X.count({{}}).{name}({count})" for name in ("pmf", "cdf", "sf")]
    forms += ["X.mean({})", "X.variance({})"]
    kind = draw.pick("poisson", "poisson", "mixed", "renewal", "compound")
    if kind == "mixed":
        draw.money = False
        text = f"sr.MixedPoissonProcess({draw.light_loss()[0]})"
        forms += [
            f"X.posterior({{}}, given={count}).mean()",
            f"X.count(1, {{}}, given={count}).sf(2)",
        ]
    elif kind == "renewal":
        shape = draw.pick(draw.between(0.5, 6), 2, 3, 400, 3000)
        text = f"sr.RenewalProcess(sr.Gamma({shape}, rate={shape}*{draw.between(0.8, 6)}))"
        forms += [f"X.arrival({count}).cdf({{}})", "X.mean({})"]
    else:
        intensity = _intensity(draw)
        text = f"sr.PoissonProcess({intensity}, x)"
        forms += [f"X.count(0.5, {{}}).sf({count})", "X.cumulative_intensity({})"]
        if "cos" not in intensity:
            forms += [f"X.arrival({count}).sf({{}})", f"X.arrival({count}).VaR(0.9)"]
    if kind == "compound":
        claims = f"sr.Gamma({draw.between(0.5, 5)}, scale={draw.scale()})"
        text = f"sr.CompoundProcess({text}, {claims})"
        point = draw.point(f"{text}.at({time})")
        forms = [f"X.at({{}}).{q}" for q in ("variance()", f"sf({point})", f"stop_loss({point})")]
    return draw.model(text, [draw.question(form, time) for form in draw.random.sample(forms, 3)])


def vectors(draw):
    first = draw.pick(
        lambda: f"sr.Exponential(scale={draw.scale(symbol=False)})",
        lambda: f"sr.Pareto(3, {draw.scale(symbol=False)})",
        lambda: f"sr.Uniform(0, {draw.scale(symbol=False)})",
    )()
    size = draw.near(draw.ask_oracle(f"{first}.mean()"), symbol=False)
    second = draw.pick(
        f"sr.Exponential(scale={size})",
        f"sr.Gamma(2, scale={size})",
        f"sr.LogNormal(log({size}), {draw.between(0.3, 1.2, symbol=False)})",
    )
    copula = draw.pick(
        lambda: f"sr.ClaytonCopula({draw.between(0.3, 6)})",
        lambda: f"sr.{draw.pick('Gumbel', 'Joe')}Copula({draw.between(1, 4)})",
        lambda: f"sr.FrankCopula({draw.pick('', '-')}{draw.between(0.5, 8)})",
        lambda: (
            f"sr.{draw.pick('FGM', 'AMH', 'Gaussian')}Copula({draw.pick('', '-')}{draw.share()})"
        ),
    )()
    corner = f"[{draw.point(first)}, {draw.point(second)}]"
    amount = round(draw.point(first) + draw.point(second), 6)
    text = f"sr.joint([{first}, {second}], {copula})"
    questions = [f"X.cdf({corner})", f"X.sf({corner})", f"sr.total(X).sf({amount})"]
    if draw.chance(0.2):
        text, level = f"sr.comonotonic([{first}, {second}])", draw.level()
        questions = [f"sr.total(X).{q}" for q in (f"VaR({level})", f"TVaR({level})", "mean()")]
    elif draw.chance(0.25):
        text, corner = copula, f"[{draw.level()}, {draw.level()}]"
        questions = [f"X.cdf({corner})", f"X.conditional({corner})"]
    elif draw.chance(0.1):
        questions.append(f"sr.total(X).VaR({draw.pick(0.5, 0.9, 0.99)})")
    return draw.model(text, [(question, {}) for question in questions])
