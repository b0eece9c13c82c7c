import numpy as np
from scipy.special import ndtr

from ground.points.lattice import lattice_normals


def test_each_of_the_first_axes_has_one_point_in_every_stratum():
    strata = np.floor(512 * ndtr(lattice_normals(512, 12, 1)))
    assert (np.sort(strata, axis=0) == np.arange(512)[:, None]).all()


def test_streams_repeat_and_differ():
    first, again, other = (lattice_normals(256, 20, stream) for stream in (1, 1, 2))
    assert (first == again).all()
    assert not np.isin(first, other).any()
    assert abs(first[:, 12:].std() - 1) < 0.05


def test_it_is_unbiased_and_beats_random_numbers():
    count, streams, slopes = 1024, 40, np.full(6, 0.2)
    variance = slopes @ slopes  # of the exponent, so that the integrand is lognormal
    means = [np.exp(lattice_normals(count, 6, k) @ slopes).mean() for k in range(streams)]
    error, random_error = np.std(means), np.sqrt(np.expm1(variance) * np.exp(variance) / count)
    assert abs(np.mean(means) - np.exp(variance / 2)) < 4 * error / streams**0.5
    assert error < random_error / 3
