import numpy as np
import pytest

from symrisk.numeric.float_inversion import FloatLine, Series
from symrisk.numeric.panels import Panels


def test_sums_of_exponentials_by_fft():
    rng = np.random.default_rng(1)
    points, masses = rng.uniform(0, 9, 50), rng.uniform(0, 1, 50)
    line = FloatLine(32.0, 256)
    s = line.s[:128, None]
    values, errors = line.transform(points, masses)
    assert np.all(abs(values[:128] - np.exp(-s * points) @ masses) < 10 * errors[:128])
    small = points * 1e-9
    assert line.deficit(small, masses)[0][:128] == pytest.approx(
        -np.expm1(-s * small) @ masses, 1e-13
    )


@pytest.mark.parametrize("size", [7, 400])
def test_a_jump_does_no_harm_at_a_distance_and_shows_nearby(size):
    line = FloatLine(32.0, 4096)
    series = Series(line, np.exp(-3 * line.s) / (line.s + 1), np.zeros(line.length))
    x = np.append(np.linspace(0.5, 5, size), [2.999, 3.0, 3.01])
    found = series(x)
    error = abs(found.value - np.exp(3 - x) * (x >= 3))
    assert np.all(error <= found.rounding + found.truncation + 1e-15)
    assert np.all((found.rounding + found.truncation)[abs(x - 3) > 0.6] < 1e-13)


def test_panels_find_a_fall_at_the_edge_of_an_octave():
    def falling(y):
        values = 1 / (1 + np.exp(np.clip((y - 1) * 1e6, -700, 700)))
        return values, 1e-9 * values * (1 - values) + 1e-16 * values

    points, weights = Panels(falling, np.empty(0)).nodes(4.0, 0.0)
    assert 2 * points @ weights == pytest.approx(1 + np.pi**2 / 3e12, abs=1e-14)
