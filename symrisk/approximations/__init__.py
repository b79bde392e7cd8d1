"""Approximations of a law: by its moments, from its transform, and from data."""

from symrisk.approximations.compound_estimators import compound_fit
from symrisk.approximations.estimator import laguerre_fit
from symrisk.approximations.exponential import exponential_moments
from symrisk.approximations.fourier import fourier_inversion
from symrisk.approximations.laguerre import laguerre
from symrisk.approximations.moment_matching import approximate
from symrisk.approximations.signed import ApproximationWarning

__all__ = [
    "ApproximationWarning",
    "approximate",
    "compound_fit",
    "exponential_moments",
    "fourier_inversion",
    "laguerre",
    "laguerre_fit",
]
