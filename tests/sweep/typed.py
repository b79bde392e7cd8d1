"""Laws typed as formulas, each in many spellings of one function."""

import math


def exponential(draw, rate, start=0, sign="-"):
    """exp(-rate * (x - start)), or with a plus sign."""
    opposite = "" if sign else "-"
    if not start:
        return draw.pick(
            f"exp({sign}{rate}*x)",
            f"exp({sign}{rate}*x)",
            f"(1/exp({opposite}{rate}*x))",
            f"exp({sign}x)**{rate}" if draw.small else f"E**({sign}x*{rate})",
            f"2**({sign}{rate}*x/log(2))",
            f"exp({sign}{rate}*x/2)**2",
        )
    return draw.pick(
        f"exp({sign}{rate}*(x - {start}))",
        f"exp({sign}{rate}*(x - {start}))",
        f"exp({opposite}{rate}*({start} - x))",
        f"exp({sign}({rate}*x - {rate}*{start}))",
        f"exp({sign}{rate}*x)*exp({opposite}{rate}*{start})",
        f"exp({sign}{rate}*x/2)*exp({sign}{rate}*(x/2 - {start}))",
        f"10**({sign}{rate}*(x - {start})/log(10))",
    )


def growth(draw, base, start=0):
    """base ** (x - start)."""
    if not start:
        return draw.pick(
            f"{base}**x", f"{base}**x", f"exp(x*log({base}))", f"{base}**(x - 1)*{base}"
        )
    return draw.pick(
        f"{base}**(x - {start})",
        f"{base}**x/{base}**{start}",
        f"exp(log({base})*(x - {start}))",
        f"(1/{base})**({start} - x)",
    )


def power_tail(draw, shape, scale):
    """(scale / (x + scale)) ** shape."""
    return draw.pick(
        f"({scale}/(x + {scale}))**{shape}",
        f"(1 + x/{scale})**(-{shape})",
        f"{scale}**{shape}/({scale} + x)**{shape}",
        f"exp(-{shape}*log(1 + x/{scale}))",
    )


def polynomial(draw, text):
    return draw.pick(text, text, f"expand({text})", f"factor({text})")


def two_pieces(draw, first, cut, second):
    return draw.pick(
        f"Piecewise(({first}, x < {cut}), ({second}, True))",
        f"Piecewise(({first}, x <= {cut}), ({second}, x > {cut}))",
        f"Piecewise(({second}, x >= {cut}), ({first}, True))",
    )


def rate_of(draw):
    """A rate, its text, and its mean."""
    scale = draw.scale()
    if draw.money or draw.chance(0.3):
        return f"(1/{scale})", 1 / scale.value
    return scale, scale.value


# A shape gives the formulas of one law by builder, its support, and the end of its mgf.


def shifted_exponential(draw):
    rate, size = rate_of(draw)
    start = draw.near(draw.pick(0.5, 1, 2) / size) if draw.chance(0.6) else 0
    tail = exponential(draw, rate, start)
    forms = {"sf": tail, "pdf": f"{rate}*{tail}", "hazard": rate, "mean_excess": f"1/{rate}"}
    if start and draw.chance(0.5):
        sf, pdf = two_pieces(draw, 1, start, tail), two_pieces(draw, 0, start, forms["pdf"])
        return {"sf": sf, "pdf": pdf, "hazard": two_pieces(draw, 0, start, rate)}, None, size
    return forms, start and f"({start}, oo)", size


def two_decays(draw):
    """Two exponential factors in one term, of which one is shifted."""
    (rate, size), base = rate_of(draw), draw.pick(2, 3, 10)
    unit = draw.near(draw.pick(1, 2) / size)
    tail = f"{exponential(draw, rate)}*{base}**(-(x - {unit})/{unit})/{base}"
    return {"sf": tail, "pdf": f"({rate} + log({base})/{unit})*{tail}"}, None, size


def exponential_mixture(draw):
    (rate, size), weight = rate_of(draw), draw.share(ends=True)
    other = f"({draw.pick(2, 3, 5)}*{rate})"
    first, second = exponential(draw, rate), exponential(draw, other)
    sf = f"{weight}*{first} + (1 - {weight})*{second}"
    pdf = f"{weight}*{rate}*{first} + (1 - {weight})*{other}*{second}"
    return {"sf": sf, "pdf": pdf}, None, size


def atom_at_zero(draw):
    rate, size = rate_of(draw)
    return {"sf": f"{draw.share()}*{exponential(draw, rate)}"}, None, size


def stepped_hazard(draw):
    first, size = rate_of(draw)
    second, cut = draw.near(size * draw.pick(0.5, 2, 3)), draw.near(draw.pick(0.5, 1) / size)
    later = f"exp(-{first}*{cut})*{exponential(draw, second, cut)}"
    forms = {
        "hazard": two_pieces(draw, first, cut, second),
        "sf": two_pieces(draw, exponential(draw, first), cut, later),
        "pdf": two_pieces(draw, f"{first}*{exponential(draw, first)}", cut, f"{second}*{later}"),
    }
    return forms, None, second.value


def gamma_like(draw):
    rate, size = rate_of(draw)
    decay = exponential(draw, rate)
    if draw.chance(0.4):
        forms = {
            "sf": f"(1 + {rate}*x)*{decay}",
            "hazard": f"{rate}**2*x/(1 + {rate}*x)",
            "mean_excess": f"(2 + {rate}*x)/({rate}*(1 + {rate}*x))",
            "pdf": f"{rate}**2*(1 + x)*{decay}/(1 + {rate})",
        }
        return forms, None, size
    shape = draw.between(0.5, 8)
    front = draw.pick(f"{rate}**{shape}*x**({shape} - 1)", f"({rate}*x)**{shape}/x")
    return {"pdf": f"{front}*{decay}/gamma({shape})"}, None, size


def weibull(draw):
    shape, scale = draw.between(0.5, 4), draw.scale()
    total = draw.pick(f"(x/{scale})**{shape}", f"x**{shape}/{scale}**{shape}")
    hazard = draw.pick(f"{shape}*{total}/x", f"{shape}/{scale}*(x/{scale})**({shape} - 1)")
    forms = {"sf": f"exp(-{total})", "hazard": hazard, "pdf": f"{hazard}*exp(-{total})"}
    return forms, None, math.inf if shape.value > 1.3 else 0


def pareto(draw):
    shape, scale = draw.between(0.8, 6), draw.scale()
    if draw.chance(0.3):
        tail = draw.pick(f"({scale}/x)**{shape}", f"{scale}**{shape}*x**(-{shape})")
        return {"sf": tail, "pdf": f"{shape}*{tail}/x", "hazard": f"{shape}/x"}, f"({scale}, oo)", 0
    tail, hazard = power_tail(draw, shape, scale), f"{shape}/(x + {scale})"
    forms = {"sf": tail, "pdf": f"{hazard}*{tail}", "hazard": hazard}
    if shape.value > 1.2 and shape not in draw.at:
        forms["mean_excess"] = f"(x + {scale})/({shape} - 1)"
    return forms, None, 0


def burr(draw):
    shape, power, scale = draw.between(1, 4), draw.between(1, 3), draw.scale()
    inner = f"(x/{scale})**{power}"
    hazard, tail = f"{shape}*{power}*{inner}/(x*(1 + {inner}))", f"(1 + {inner})**(-{shape})"
    return {"sf": tail, "hazard": hazard, "pdf": f"{hazard}*{tail}"}, None, 0


def tapered_pareto(draw):
    shape, scale = draw.between(0.5, 3), draw.scale()
    rate = f"(1/({draw.pick(2, 10)}*{scale}))"
    tail = f"{power_tail(draw, shape, scale)}*{exponential(draw, rate)}"
    return {"sf": tail, "hazard": f"{shape}/(x + {scale}) + {rate}"}, None, 0.1 / scale.value


def spliced(draw):
    scale, shape = draw.scale(), draw.between(1.5, 5)
    cut = draw.near(scale.value * draw.pick(1, 2))
    tail = f"exp(-{cut}/{scale})*({cut}/x)**{shape}"
    forms = {
        "sf": two_pieces(draw, f"exp(-x/{scale})", cut, tail),
        "hazard": two_pieces(draw, f"1/{scale}", cut, f"{shape}/x"),
        "pdf": two_pieces(draw, f"exp(-x/{scale})/{scale}", cut, f"{shape}*{tail}/x"),
    }
    return forms, None, 0


def mortality(draw):
    """Gompertz's and Makeham's laws, as life tables are fitted."""
    age = draw.pick(0, 40, 65, 65, 80)
    level = draw.between(*((0.003, 0.03) if age else (2e-5, 4e-4)))
    if draw.chance(0.5):
        base = draw.between(1.06, 1.14) if draw.long else draw.typed(draw.pick(1.07, 1.1, 1.124))
        rising, slope, first = growth(draw, base, age), f"log({base})", f"{base}**(-{age})"
    else:
        slope = draw.between(0.06, 0.13)
        rising, first = exponential(draw, slope, age, ""), f"exp(-{slope}*{age})"
    hazard = f"{level}*{rising}"
    tail = f"exp(-{level}*({rising} - {first})/{slope})"
    variant = draw.pick("gompertz", "makeham", "improving", "in the exponent", "young")
    if variant == "improving":
        return {"hazard": f"{hazard}*{draw.typed(0.99, symbol=False)}**x"}, None, math.inf
    if variant == "in the exponent":
        mu = draw.between(3, 6)
        return {"hazard": f"exp(-{mu} + {slope}*(x - {age or 50}))"}, None, math.inf
    if variant == "young":
        young = two_pieces(draw, draw.between(5e-4, 3e-3), draw.pick(30, 40), hazard)
        return {"hazard": young}, None, math.inf
    if variant == "makeham":
        accidents = draw.between(2e-4, 3e-3)
        hazard, tail = f"({accidents} + {hazard})", f"exp(-{accidents}*x)*{tail}"
    return {"hazard": hazard, "sf": tail, "pdf": f"{hazard}*{tail}"}, None, math.inf


def de_moivre(draw):
    end, power = draw.scale(), draw.between(1, 4)
    tail = draw.pick(f"(1 - x/{end})**{power}", f"(({end} - x)/{end})**{power}")
    forms = {
        "sf": tail,
        "hazard": f"{power}/({end} - x)",
        "pdf": f"{power}/{end}*(1 - x/{end})**({power} - 1)",
        "mean_excess": f"({end} - x)/({power} + 1)",
    }
    return forms, f"(0, {end})", math.inf


def bounded_polynomial(draw):
    end = draw.typed(1) if draw.chance(0.4) else draw.scale()
    u = f"(x/{end})"
    pdf, sf = draw.pick(
        (f"6*{u}*(1 - {u})", f"(1 - {u})**2*(1 + 2*{u})"),
        (f"12*{u}**2*(1 - {u})", f"1 - 4*{u}**3 + 3*{u}**4"),
        (f"3*(1 - {u}**2)/2", f"1 - 3*{u}/2 + {u}**3/2"),
        (f"(1 + 2*{u})/2", f"1 - {u}/2 - {u}**2/2"),
        (f"20*{u}*(1 - {u})**3", f"(1 - {u})**4*(1 + 4*{u})"),
    )
    forms = {"pdf": polynomial(draw, f"{pdf}/{end}"), "sf": polynomial(draw, sf)}
    return forms, f"(0, {end})", math.inf


def triangle(draw):
    top = draw.scale()
    pdf = draw.pick(
        f"Piecewise((x/{top}**2, x < {top}), ((2*{top} - x)/{top}**2, x < 2*{top}), (0, True))",
        f"(1 - Abs(x - {top})/{top})/{top}",
        f"Min(x, 2*{top} - x)/{top}**2",
    )
    return {"pdf": pdf}, f"(0, 2*{top})", math.inf


def capped(draw):
    rate, size = rate_of(draw)
    cap = draw.near(draw.pick(1, 2) / size)
    return {"sf": f"Piecewise(({exponential(draw, rate)}, x < {cap}), (0, True))"}, None, math.inf


def bell(draw):
    middle = draw.scale()
    if draw.chance(0.5):
        sigma = draw.between(0.3, 1.5)
        gap = draw.pick(f"(log(x) - log({middle}))", f"log(x/{middle})")
        return {"pdf": f"exp(-{gap}**2/(2*{sigma}**2))/(x*{sigma}*sqrt(2*pi))"}, None, 0
    std = draw.near(middle.value * draw.pick(0.002, 0.1, 0.5))
    square = draw.pick(f"((x - {middle})/{std})**2/2", f"({middle} - x)**2/(2*{std}**2)")
    forms = {"pdf": f"exp(-{square})/({std}*sqrt(2*pi))"}
    if draw.chance(0.3):
        forms = {"pdf": f"exp(-Abs(x - {middle})/{std})/(2*{std})"}
    return forms, "(-oo, oo)", 0


SHAPES = [
    *[mortality] * 4,
    *[shifted_exponential, stepped_hazard, bounded_polynomial, gamma_like, pareto] * 2,
    *[two_decays, exponential_mixture, atom_at_zero, weibull, burr, tapered_pareto, spliced],
    *[de_moivre, triangle, capped, bell, bell],
]


def typed_law(draw, shapes=SHAPES):
    """The text of a law from its density, cdf, sf, hazard or mean excess; the end of its mgf."""
    forms, support, bound = draw.pick(*shapes)(draw)
    builder = draw.pick(*forms, *(["hazard"] * ("hazard" in forms)))
    formula = forms[builder]
    if builder == "sf" and draw.chance(0.5):
        builder, formula = "cdf", f"1 - ({formula})"
    return f"sr.from_{builder}({formula}, x{f', support={support}' if support else ''})", bound


def formulas(draw):
    law, bound = typed_law(draw)
    questions = draw.about(law, bound)
    if "-oo" in law:
        questions = [question for question in questions if "laplace" not in question[0]]
    return draw.model(law, questions)


def counts(draw):
    """`from_pmf` and `from_pgf`."""
    mean, q, size = draw.between(0.5, 12), draw.share(), draw.random.randint(2, 9)
    poisson, geometric = f"sr.Poisson({mean})", f"sr.Geometric(p=1 - {q})"
    law, masses, support, pgf = draw.pick(
        (poisson, f"exp(-{mean})*{mean}**k/factorial(k)", None, f"exp({mean}*(z - 1))"),
        (poisson, f"exp(k*log({mean}) - {mean})/gamma(k + 1)", None, f"exp(-{mean})*exp({mean}*z)"),
        (
            f"({poisson} + 1)",
            f"exp(-{mean})*{mean}**(k - 1)/factorial(k - 1)",
            "(1, oo)",
            f"z*exp(-{mean}*(1 - z))",
        ),
        (geometric, f"(1 - {q})*{q}**k", None, f"(1 - {q})/(1 - {q}*z)"),
        (f"({geometric} + 2)", f"(1 - {q})*{q}**(k - 2)", "(2, oo)", f"(1 - {q})*z**2/(1 - {q}*z)"),
        (
            f"sr.NegativeBinomial({size}, p=1 - {q})",
            f"binomial(k + {size - 1}, k)*(1 - {q})**{size}*{q}**k",
            None,
            f"((1 - {q}*z)/(1 - {q}))**(-{size})",
        ),
        (
            f"sr.Binomial({size}, {q})",
            f"binomial({size}, k)*{q}**k*(1 - {q})**({size} - k)",
            f"(0, {size})",
            polynomial(draw, f"(1 + {q}*(z - 1))**{size}"),
        ),
        (
            f"sr.Logarithmic({q})",
            f"-{q}**k/(k*log(1 - {q}))",
            "(1, oo)",
            f"log(1 - {q}*z)/log(1 - {q})",
        ),
        (
            f"sr.compound({poisson}, sr.Binomial(2, {q}))",
            f"2*k/{size * (size + 1)}",
            f"(1, {size})",
            f"exp({mean}*((1 - {q} + {q}*z)**2 - 1))",
        ),
    )
    if draw.chance(0.5):
        text = f"sr.from_pmf({masses}, k{f', support={support}' if support else ''})"
        return draw.model(text, draw.about(text, discrete=True))
    twin = f"twin({law}, 'pgf', {pgf}, [0.3, 0.9])"
    return draw.model(f"sr.from_pgf({pgf}, z)", draw.about(law, discrete=True), twin=twin)


def quantiles(draw):
    scale, shape = draw.scale(), draw.between(1.5, 5)
    tail = draw.pick("-log(1 - p)", "log(1/(1 - p))")
    law, quantile = draw.pick(
        (f"sr.Exponential(scale={scale}) + {shape}", f"{shape} + {scale}*({tail})"),
        (f"sr.Weibull({shape}, scale={scale})", f"{scale}*({tail})**(1/{shape})"),
        (f"sr.Pareto({shape}, {scale})", f"{scale}*((1 - p)**(-1/{shape}) - 1)"),
        (f"sr.Pareto1({shape}, {scale})", f"{scale}*exp(({tail})/{shape})"),
        (f"sr.LogLogistic({shape}, {scale})", f"{scale}*(p/(1 - p))**(1/{shape})"),
        (f"{scale}*sr.Beta({shape}, 1)", f"{scale}*p**(1/{shape})"),
        (f"sr.limited(sr.Exponential(scale={scale}), 2*{scale})", f"{scale}*Min({tail}, 2)"),
        (f"sr.excess(sr.Uniform(0, 3*{scale}), {scale})", f"{scale}*Max(3*p - 1, 0)"),
    )
    twin = f"twin({law}, 'VaR', {quantile}, [0.1, 0.6, 0.95])"
    return draw.model(f"sr.from_quantile({quantile}, p)", draw.about(law), twin=twin)


def transforms(draw):
    """`from_laplace`."""
    scale, shape, weight = draw.scale(), draw.between(0.5, 6), draw.share(ends=True)
    one, unit = f"sr.Exponential(scale={scale})", f"(1 + {scale}*s)"
    gamma = draw.pick(f"{unit}**(-{shape})", f"((1/{scale})/(s + 1/{scale}))**{shape}")
    law, transform = draw.pick(
        (f"sr.Gamma({shape}, scale={scale})", gamma),
        (f"sr.Gamma({shape}, scale={scale}) + {scale}", f"exp(-{scale}*s)*{gamma}"),
        (f"{one} + {scale}", f"exp(1 - {unit})/{unit}"),
        (f"{one} + 2*{one}", f"1/({polynomial(draw, f'{unit}*(1 + 2*{scale}*s)')})"),
        (
            f"sr.mixture([{one}, 3*{one}], [{weight}, 1 - {weight}])",
            f"{weight}/{unit} + (1 - {weight})/(1 + 3*{scale}*s)",
        ),
        (f"sr.compound(sr.Poisson({shape}), {one})", f"exp({shape}*(1/{unit} - 1))"),
        (f"sr.compound(sr.Poisson({shape}), {one})", f"exp(-{shape}*{scale}*s/{unit})"),
        (
            f"sr.InverseGaussian({scale}, {shape}*{scale})",
            f"exp({shape}*(1 - sqrt(1 + 2*{scale}*s/{shape})))",
        ),
    )
    twin = f"twin({law}, 'laplace', {transform}, [0.3/{scale}, 2/{scale}])"
    return draw.model(f"sr.from_laplace({transform}, s)", draw.about(law), twin=twin)


def monotone(draw, size):
    """A monotone function of a loss of about this size."""
    unit, power = draw.near(size), draw.between(0.3, 2)
    return draw.pick(
        f"x**{power}",
        f"(x/{unit} + 1)**{power}",
        f"log(1 + x/{unit})",
        f"log(x + {unit}) - log({unit})",
        exponential(draw, f"(1/{unit})"),
        exponential(draw, f"(1/{unit})", unit),
        f"{draw.typed(1.05, symbol=False)}**(-(x/{unit} + 1))",
        f"(1 - {exponential(draw, f'(1/{unit})')})*{unit}",
        f"x/(x + {unit})",
        f"{unit}/(x + {unit})",
        f"x + sqrt({unit}*x)",
        polynomial(draw, f"x*(1 + x/{unit})"),
        f"x + {unit}*log(1 + x/{unit})",
        two_pieces(draw, "x", unit, f"{unit} + (x - {unit})/2"),
        f"Min(x, {unit}) + Max(x - 2*{unit}, 0)/5",
    )


def base_law(draw):
    law, _ = typed_law(draw, [gamma_like, weibull, pareto]) if draw.chance(0.15) else draw.loss()
    return law, draw.ask_oracle(f"{law}.VaR(0.61)")


def images(draw):
    """`transform`."""
    law, size = base_law(draw)
    text = f"sr.transform({law}, {monotone(draw, size)}, x)"
    questions = draw.about(text, count=7)
    kept = [question for question in questions if not question[0].startswith(("X.pdf", "X.haz"))]
    return draw.model(text, kept[:4] or draw.about(text, count=1))


def bump(draw, size):
    middle = draw.near(size * draw.pick(0.3, 1, 2.5, 6), 3, symbol=False)
    width = draw.near(middle.value * draw.pick(0.1, 0.01, 0.003, 0.0005), 1, symbol=False)
    gap = f"((x - {middle})/{width})"
    shape = draw.pick(
        f"exp(-{gap}**2/2)",
        f"exp(-(x - {middle})**2/{width}**2)",
        f"1/(1 + {gap}**2)",
        f"1/(1 + {gap}**4)",
        f"Max(1 - Abs({gap}), 0)",
        f"exp(-Abs({gap}))",
        f"(1 + tanh({gap}))",
    )
    return draw.pick(shape, f"sqrt(x)*(1 + {shape})", f"x + {middle}*{shape}")


def expectations(draw):
    law, size = base_law(draw)
    functions = [draw.pick(bump, monotone)(draw, size) for _ in range(3)]
    return draw.model(law, [(f"X.expect({g}, x)", {}) for g in functions])
