"""A predictor of your own, certified and drawn beside the ray-traced model.

python examples/own_predictor.py [SCENE]
"""

import sys

from sklearn.neighbors import KNeighborsRegressor

import riskbeam


def train(positions, power):
    """Each beam's score is how often it came within 1 dB of the best, among the nearest rows."""
    good = power >= 0.8 * power.max(axis=1, keepdims=True)
    return KNeighborsRegressor(24).fit(positions, good.astype(float)).predict


if __name__ == "__main__":
    results = riskbeam.run(*sys.argv[1:] or ["munich_cell"], predictors={"neighbours": train})
    for name, found in {"ray-traced": results.certificate, **results.predictors}.items():
        print(
            f"{name}: certified {found.certified}, bound {found.upper_bound:.3f}, "
            f"{found.mean_size:.2f} beams"
        )
    print(f"See {results.report}")
