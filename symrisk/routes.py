"""What is tried for each question of a law, and in which order.

The edge cases come first, then the routes: the first that gives an expression wins. If that is the
open node, its digits come from the first method that applies. Within each list, what is exact,
proved or quick for a narrow kind of law stands before what is general.

This is the one module that the core calls upward, on first use: for `ORDERS`, and for the builders
behind `X + Y` and `a * X + b`.
"""

from symrisk.aggregate.continuous import (
    convolution,
    count_series,
    delayed_inversion,
    ladder_heights,
    least_value,
    partial_fractions,
    phase_totals,
    proved_inversion,
    tail_means,
    two_sided_inversion,
)
from symrisk.aggregate.doubles import methods as doubles
from symrisk.aggregate.lattice import methods as lattice_methods
from symrisk.aggregate.lattice import routes as lattice
from symrisk.aggregate.lattice import tail_sums
from symrisk.builders.algebra.affine import affine
from symrisk.builders.algebra.sums import add
from symrisk.builders.functions import closed_expectations
from symrisk.builders.functions.transform import over_steps
from symrisk.core import (
    direct_methods,
    expectations,
    inversion,
    moments,
    nodes,
    probability,
    quantile_search,
    quantiles,
    tails,
    transform_values,
    transforms,
)
from symrisk.core import questions as q
from symrisk.core.questions import OWN_METHODS, OWN_ROUTES, Order, of_equivalent, stored

__all__ = ["ORDERS", "add", "affine"]

_INVERSIONS = [
    inversion.on_a_line,
    delayed_inversion.at_kinks,
    two_sided_inversion.on_a_line,
    two_sided_inversion.shifted_sums,
]

_PROBABILITY_METHODS = [
    OWN_METHODS,
    count_series.over_the_count,
    ladder_heights.delay_equation,
    doubles.of_scattered_claims,
    lattice_methods.running_sum,
    phase_totals.as_one_law,
    proved_inversion.with_bounds,
    convolution.with_bounds,
    doubles.inversion,
    convolution.or_inversion,
    direct_methods.over_own_weights,
    convolution.of_formulas,
    *_INVERSIONS,
    two_sided_inversion.gil_pelaez,
    convolution.of_computed_values,
    direct_methods.over_computed_weights,
]

_QUANTILE_METHODS = [
    OWN_METHODS,
    doubles.of_scattered_claims,
    lattice_methods.running_sum,
    doubles.inversion,
    quantile_search.root_of_the_cdf,
]

ORDERS = {
    # Probabilities.
    q.CDF: Order(
        edges=probability.cdf_edges,
        routes=[
            of_equivalent(q.CDF),
            two_sided_inversion.cdf_by_symmetry,
            stored("_cdf"),
            OWN_ROUTES,
            lattice.cdf,
            probability.cdf_from_sf,
            partial_fractions.cdf,
            partial_fractions.cdf_of_pair,
            probability.cdf_from_masses,
            least_value.cdf_of_one_claim,
            nodes.Cdf.last_route(),
        ],
        methods=_PROBABILITY_METHODS,
    ),
    q.SF: Order(
        edges=probability.sf_edges,
        routes=[
            of_equivalent(q.SF),
            two_sided_inversion.sf_by_symmetry,
            stored("_sf"),
            OWN_ROUTES,
            lattice.sf,
            probability.sf_from_cdf,
            partial_fractions.sf,
            partial_fractions.sf_of_pair,
            probability.sf_from_masses,
            least_value.sf_of_one_claim,
            nodes.Sf.last_route(),
        ],
        methods=_PROBABILITY_METHODS,
    ),
    q.PDF: Order(
        edges=probability.pdf_edges,
        routes=[
            of_equivalent(q.PDF),
            partial_fractions.poisson_exponential,
            stored("_pdf"),
            OWN_ROUTES,
            probability.pdf_by_derivative,
            partial_fractions.pdf,
            partial_fractions.pdf_of_pair,
            least_value.pdf_at_the_start,
            least_value.pdf_of_one_claim,
            nodes.Pdf.last_route(),
        ],
        methods=[
            OWN_METHODS,
            count_series.over_the_count,
            doubles.of_scattered_claims,
            phase_totals.as_one_law,
            proved_inversion.with_bounds,
            convolution.with_bounds,
            doubles.inversion,
            convolution.or_inversion,
            convolution.of_formulas,
            *_INVERSIONS,
            two_sided_inversion.gil_pelaez,
            convolution.of_computed_values,
            direct_methods.density_by_differences,
        ],
    ),
    q.PMF: Order(
        edges=probability.pmf_edges,
        routes=[
            of_equivalent(q.PMF),
            lattice.skellam,
            stored("_pmf"),
            OWN_ROUTES,
            lattice.pmf,
            probability.pmf_by_jump,
            partial_fractions.poisson_logarithmic,
            probability.pmf_from_pgf,
            nodes.Pmf.last_route(),
        ],
        methods=[OWN_METHODS, lattice_methods.running_sum, count_series.mass_beside_a_density],
    ),
    q.HAZARD: Order(
        edges=probability.hazard_edges, routes=[stored("_hazard"), probability.hazard_by_definition]
    ),
    q.CUMULATIVE_HAZARD: Order([probability.cumulative_hazard]),
    # Moments.
    q.MOMENT: Order(
        edges=moments.moment_edges,
        routes=[
            stored("_moment"),
            OWN_ROUTES,
            moments.from_factorial_moments,
            moments.from_cumulants,
            moments.by_definition,
        ],
    ),
    q.CUMULANT: Order(
        edges=moments.cumulant_edges, routes=[stored("_cumulant"), moments.cumulant_from_moments]
    ),
    q.CENTRAL_MOMENT: Order(
        edges=moments.central_edges,
        routes=[moments.central_from_cumulants, moments.central_by_definition],
    ),
    q.FACTORIAL_MOMENT: Order(
        edges=moments.factorial_edges,
        routes=[stored("_factorial_moment"), moments.factorial_from_moments],
    ),
    q.STD: Order([moments.std]),
    q.CV: Order([moments.cv]),
    q.STANDARD_MOMENT: Order([moments.standard_moment]),
    q.EXPECTATION: Order(
        edges=expectations.edges,
        routes=[
            of_equivalent(q.EXPECTATION),
            expectations.stored_mean,
            closed_expectations.beta_integral,
            expectations.over_atoms,
            expectations.by_linearity,
            over_steps,
            closed_expectations.term_by_term,
            expectations.divergence,
            nodes.Expectation.last_route(),
        ],
        methods=[
            OWN_METHODS,
            tail_sums.over_the_lattice,
            direct_methods.over_own_weights,
            convolution.given_the_discrete_part,
            direct_methods.proved_over_computed_masses,
            tail_means.by_parts,
            tail_means.summed_by_parts,
            direct_methods.over_computed_weights,
        ],
    ),
    # Tails.
    q.UPPER_MOMENT: Order(
        edges=tails.upper_edges,
        routes=[
            of_equivalent(q.UPPER_MOMENT),
            stored("_upper_moment"),
            tails.upper_from_lower,
            tails.upper_from_stop_loss,
        ],
    ),
    q.LOWER_MOMENT: Order(
        edges=tails.lower_edges,
        routes=[
            of_equivalent(q.LOWER_MOMENT),
            stored("_lower_moment"),
            tails.lower_from_upper,
            tails.lower_from_limited,
        ],
    ),
    q.PARTIAL_MOMENT: Order([tails.partial_by_difference]),
    q.STOP_LOSS: Order(
        edges=tails.stop_loss_edges,
        routes=[
            of_equivalent(q.STOP_LOSS),
            stored("_stop_loss"),
            OWN_ROUTES,
            lattice.stop_loss,
            tails.stop_loss_from_partial,
            partial_fractions.stop_loss,
            partial_fractions.stop_loss_of_pair,
            nodes.StopLoss.last_route(),
        ],
        methods=[
            OWN_METHODS,
            count_series.over_the_count,
            doubles.of_scattered_claims,
            lattice_methods.running_sum,
            tail_sums.over_the_lattice,
            phase_totals.as_one_law,
            proved_inversion.with_bounds,
            convolution.with_bounds,
            doubles.inversion,
            convolution.or_inversion,
            direct_methods.over_own_weights,
            direct_methods.integral_of_sf,
            convolution.of_formulas,
            *_INVERSIONS,
            two_sided_inversion.gil_pelaez,
            convolution.of_computed_values,
            direct_methods.over_computed_weights,
        ],
    ),
    q.LIMITED_MOMENT: Order(
        edges=tails.limited_edges,
        routes=[
            of_equivalent(q.LIMITED_MOMENT),
            stored("_limited_moment"),
            lattice.limited_moment,
            tails.limited_from_stop_loss,
            tails.limited_from_partial,
            partial_fractions.limited_moment,
            least_value.limited_of_one_claim,
            nodes.LimitedMoment.last_route(),
        ],
        methods=[
            OWN_METHODS,
            count_series.over_the_count,
            doubles.of_scattered_claims,
            lattice_methods.running_sum,
            tail_sums.over_the_lattice,
            phase_totals.as_one_law,
            proved_inversion.with_bounds,
            convolution.with_bounds,
            doubles.inversion,
            convolution.where_inversion_is_slow,
            direct_methods.over_own_weights,
            *_INVERSIONS,
            convolution.of_formulas,
            convolution.moment_less_stop_loss,
            two_sided_inversion.gil_pelaez,
            direct_methods.over_computed_weights,
        ],
    ),
    q.MEAN_EXCESS: Order([tails.mean_excess]),
    # Quantiles.
    q.QUANTILE: Order(
        edges=quantiles.quantile_edges,
        routes=[
            of_equivalent(q.QUANTILE),
            stored("_quantile"),
            doubles.located_quantile,
            lattice.quantile,
            quantiles.left_by_pieces,
            nodes.Quantile.last_route(),
        ],
        methods=_QUANTILE_METHODS,
        shortcut=doubles.quantiles_at_once,
    ),
    q.RIGHT_QUANTILE: Order(
        edges=quantiles.quantile_edges,
        routes=[
            of_equivalent(q.RIGHT_QUANTILE),
            stored("_right_quantile"),
            doubles.located_right_quantile,
            lattice.right_quantile,
            quantiles.same_as_left,
            quantiles.right_by_pieces,
            nodes.RightQuantile.last_route(),
        ],
        methods=_QUANTILE_METHODS,
    ),
    q.TVAR: Order(
        edges=quantiles.tvar_edges,
        routes=[of_equivalent(q.TVAR), stored("_tvar"), quantiles.tvar_from_stop_loss],
    ),
    q.CTE: Order([quantiles.cte_without_atoms, quantiles.cte_from_stop_loss]),
    q.LTVAR: Order(
        edges=quantiles.ltvar_edges, routes=[OWN_ROUTES, quantiles.ltvar_from_limited_mean]
    ),
    # Transforms.
    q.LAPLACE: Order(
        routes=[transforms.laplace],
        methods=[
            OWN_METHODS,
            tail_sums.euler_transformation,
            proved_inversion.with_bounds,
            direct_methods.proved_transform,
            transform_values.on_a_turned_ray,
            direct_methods.over_own_weights,
            direct_methods.over_computed_weights,
        ],
    ),
    q.PGF: Order(
        routes=[transforms.pgf],
        methods=[
            OWN_METHODS,
            direct_methods.over_own_weights,
            direct_methods.over_computed_weights,
        ],
    ),
    q.MGF: Order([transforms.mgf]),
    q.CF: Order([transforms.cf]),
}
