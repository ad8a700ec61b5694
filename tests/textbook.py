"""Kriging by the plain formulas in NumPy, which the engine is tested against."""

import numpy as np
from sklearn.preprocessing import PolynomialFeatures


def correlations(left, right, theta, nu):
    return np.exp(-(np.abs(left[:, None] - right) ** nu) @ theta)


def textbook(points, values, new, theta, nu, degree=0, nugget=0.0):
    """Universal kriging by its bordered system: mean, variance, weights, log-likelihood."""
    n = len(points)
    z, z_new = ((x - points.mean(0)) / points.std(0, ddof=1) for x in (points, new))
    basis, basis_new = (PolynomialFeatures(degree).fit_transform(x) for x in (z, z_new))
    matrix = correlations(z, z, theta, nu) + nugget * np.eye(n)
    bordered = np.block([[matrix, basis], [basis.T, np.zeros((basis.shape[1],) * 2)]])
    right = np.vstack([correlations(z, z_new, theta, nu), basis_new.T])
    solved = np.linalg.solve(bordered, right)
    sigma2 = values @ np.linalg.inv(bordered)[:n, :n] @ values / n
    likelihood = -(n * np.log(2 * np.pi * sigma2) + np.linalg.slogdet(matrix)[1] + n) / 2
    return values @ solved[:n], sigma2 * (1 - (solved * right).sum(0)), solved[:n].T, likelihood
