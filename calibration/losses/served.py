"""The share of users who are served, and its lower bound."""

import numpy as np

from riskbeam.calibration.losses.tables import LossTables
from riskbeam.calibration.oce.bounds.mean_bounds import Evidence, betting
from riskbeam.calibration.oce.bounds.shares import share_bound
from riskbeam.errors import InputError
from riskbeam.formats.certificate import Served


class NobodyServed(InputError):
    """So no earlier certificate speaks of these settings either."""


def served_share(tables: LossTables, delta: float) -> Served | None:
    """None without a link budget. Each group weighs the same, as in the certificate."""
    if tables.served is None:
        return None
    count, rows = int(tables.reached.sum()), len(tables.split)
    if "group" not in tables.split:
        return Served(count / rows, float(share_bound(count, rows, delta)))
    groups = np.unique(tables.split["group"], return_inverse=True)[1]
    shares = np.bincount(groups, tables.reached) / np.bincount(groups)
    unserved = betting(Evidence.of(1 - shares, 0, 1), delta)
    return Served(float(shares.mean()), 1 - float(unserved[0]))


def require_served(tables: LossTables, title: str) -> None:
    if not len(tables) and tables.reached.any():
        raise NobodyServed(
            f"too few rows of the {title} groups are served ({tables.reached.sum():,}) to give a "
            "fair sample, so nothing is certified; measure more where users are served"
        )
    if tables.served is not None and not tables.reached.any():
        raise NobodyServed(
            f"nobody is served: the best beam reaches link.min_snr_db for none of the "
            f"{len(tables.split):,} {title} users, so nothing is certified. Raise link.power_dbm, "
            "lower link.min_snr_db, or move the users"
        )
