"""Approximations of a law: by its moments, from its transform, and from data."""

from symrisk.approximations.exponential import exponential_moments
from symrisk.approximations.fourier import fourier_inversion
from symrisk.approximations.laguerre import laguerre

__all__ = ["exponential_moments", "fourier_inversion", "laguerre"]
