"""Hold at most 5 of 30 funds, at the least risk that still earns 7% a year."""

import cvxpy as cp
import numpy as np

import qp01conv.plugins.cvxpy  # noqa: F401  (adds the method "qp01conv")

FUNDS, MOST_HELD, WANTED_RETURN = 30, 5, 0.07
LEAST_SHARE, MOST_SHARE = 0.05, 0.40

# Ten years of made-up monthly returns: the market's, and each fund's own.
chance = np.random.RandomState(0)
market = chance.normal(0.005, 0.03, (120, 1))
monthly = market * chance.uniform(0.3, 1.3, FUNDS) + chance.normal(0.001, 0.04, (120, FUNDS))
returns, covariance = 12 * monthly.mean(axis=0), 12 * np.cov(monthly.T)

share = cp.Variable(FUNDS)
held = cp.Variable(FUNDS, boolean=True)
problem = cp.Problem(
    cp.Minimize(cp.quad_form(share, covariance)),
    [
        cp.sum(share) == 1,
        returns @ share >= WANTED_RETURN,
        share >= LEAST_SHARE * held,
        share <= MOST_SHARE * held,
        cp.sum(held) <= MOST_HELD,
    ],
)

problem.solve(method="qp01conv")

for fund in np.flatnonzero(held.value > 0.5):
    print(f"fund {fund + 1:<4}{share.value[fund]:.1%}")
risk = np.sqrt(problem.value)
print(f"return {returns @ share.value:.2%}, risk {risk:.2%} a year ({problem.status})")
