"""Whether the measured beams fit the model's, or would if the array were turned or mirrored."""

import numpy as np

from riskbeam.arrays import Floats, Indices
from riskbeam.beams.losses import decibels_below

CAP_DB = 20.0
FEWEST_ROWS = 8
SURPRISE = 3.5  # standard errors, for the best of some hundred rearrangements
LEAST_GAIN_DB, POOR_DB = 0.5, 6.0


def misfit(best: Indices, power: Floats, across: int | None) -> str | None:
    """A warning, from the model's best beam and the measured relative powers of some rows.

    `across` is the number of beams across a steered codebook; None for the user's own.
    """
    heard = power.any(axis=1)
    if heard.sum() < FEWEST_ROWS:
        return None
    count = across or power.shape[1]
    loss = decibels_below(power[heard].astype(np.float32), CAP_DB)
    loss = loss.reshape(len(loss), count, -1)
    column, row = np.divmod(best[heard], loss.shape[2])
    shifts = np.array(sorted(range(-(count // 2), (count + 1) // 2), key=abs))
    each, moved = np.arange(len(loss)), shifts[:, None]
    turned, mirrored = (loss[each, (side * column + moved) % count, row] for side in (1, -1))
    shift, flip = (int(tried.mean(axis=1).argmin()) for tried in (turned, mirrored))
    before = f"On the test rows, the model's best beam loses {turned[0].mean():.1f} dB on average"
    # Seen from a small area, a mirror image looks like a turn. One that needs no turn is likelier.
    plain = shifts[flip] in (-1, 0) and not _clearly_lower(turned[shift], mirrored[flip])
    simpler = plain and mirrored[flip].mean() <= turned[shift].mean()
    if _clearly_lower(mirrored[flip], turned[0]) and (
        simpler or _clearly_lower(mirrored[flip], turned[shift])
    ):
        also = "" if shifts[flip] in (-1, 0) else f" and moved by {shifts[flip]:+d} beams"
        return (
            f"The array seems mirrored. {before}, but {mirrored[flip].mean():.1f} dB with the "
            f"beams' order reversed{also}. Number the table's beams as the codebook does"
            + (", from the array's right to its left" if across else "")
        )
    if _clearly_lower(turned[shift], turned[0]):
        cure = "Check base_station.azimuth_deg and the order of beams.file"
        if across:
            sine = np.median(-1 + 2 * column / count)
            measured = np.clip(sine + 2 * shifts[shift] / count, -1, 1)
            turn = np.degrees(np.arcsin(sine) - np.arcsin(measured))
            cure = f"Check base_station.azimuth_deg: about {turn:+.0f} degrees would fit"
        return (
            f"The array seems turned. {before}, but {turned[shift].mean():.1f} dB if moved by "
            f"{shifts[shift]:+d} of {count} beams. {cure}"
            + ". Mirrored, with the beams' order reversed, it fits about as well"
            * bool(plain)
        )
    if turned[0].mean() > POOR_DB:
        return (
            f"Model and measurement disagree. {before}, and no turn or mirror image of the array "
            "explains it. Check the station's position, the frequency, the codebook and the "
            "rows' coordinates"
        )
    return None


def _clearly_lower(loss: Floats, than: Floats) -> bool:
    gain = than - loss
    noise = SURPRISE * gain.std(ddof=1) / np.sqrt(len(gain))
    return bool(gain.mean() > max(LEAST_GAIN_DB, 0.25 * than.mean(), noise))
