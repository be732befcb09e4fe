"""Whether a dataset of the first release still stands. That release misread some scenes and put
some users in wrong places, and only a look at the scene tells whether it did so here."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from riskbeam.formats.dataset import Dataset, open_dataset
from riskbeam.scenes.catalog import Experiment, bundled, open_experiment
from riskbeam.simulate.jobs.chunks import Chunk
from riskbeam.store.folder import DATASET, ResultFolder
from riskbeam.store.staleness import why_stale

if TYPE_CHECKING:
    from riskbeam.scenes.site import Site

MOST_USERS = 20_000
CHANNELS = 512


def why_outdated(folder: ResultFolder, experiment: Experiment) -> str | None:
    """For a dataset whose recipe is current. None if it stands, which is then remembered."""
    path = folder.path / DATASET
    recipe = {"size": path.stat().st_size, "time": path.stat().st_mtime_ns}
    if not why_stale(folder.noted("rechecked"), recipe):
        return None
    with open_dataset(path) as dataset:
        if dataset.attribute("ground") or _at_a_bundled_site(experiment):
            return None
        from riskbeam.scenes.site import load_site

        site = load_site(experiment)
        experiment.refuse_any(site.problems)
        if difference := _difference(dataset, site):
            return f"an earlier riskbeam made it, and {difference}"
    with suppress(OSError):
        folder.note("rechecked", recipe)
    return None


def _at_a_bundled_site(experiment: Experiment) -> bool:
    """Those are known to be right."""
    if experiment.name not in bundled():
        return False
    parts = ("scene", "materials", "base_station", "users")
    usual = open_experiment(experiment.name).settings
    return experiment.settings.flat(*parts) == usual.flat(*parts)


def _difference(dataset: Dataset, site: "Site") -> str | None:
    from riskbeam.simulate.agreement import error_db
    from riskbeam.simulate.sampling import Sampler

    stored, materials = dataset.materials, site.model.materials
    then = [stored[name] for name in ("true_permittivity", "true_conductivity", "thickness")]
    now = np.transpose(
        [(each.permittivity, each.conductivity, each.thickness) for each in materials]
    )
    if np.shape(then) != now.shape or not np.allclose(then, now, 1e-4, 1e-9):
        return "read the scene's materials otherwise than Sionna"
    sampler = Sampler(site)
    for split in ("test", "calibration"):
        count = min(len(dataset[split]), MOST_USERS)
        users = sampler.users(Chunk(split, 0, count)).true
        moved = (
            np.abs(users - dataset[split].read("true_position", slice(count))).max(axis=1) > 0.01
        )
        if moved.mean() > 1e-3:  # another processor may round a user at a wall otherwise
            return f"{moved.mean():.0%} of its users stand elsewhere than they should"
    if site.settings.tracing.engine != "fast":  # too slow to ask, and its paths come by chance
        with np.errstate(invalid="ignore"):
            changed = np.abs(site.plan().building_height - dataset.plan["building_height"]) > 1
        return "read the scene otherwise than Sionna" if changed.mean() > 1e-3 else None
    rows = np.flatnonzero(~moved[:CHANNELS])
    channel = dataset.calibration.read("true_channel", slice(CHANNELS))[rows]
    if not np.isfinite(channel).all():
        return "stored channels that are no numbers"
    errors = error_db(sampler.engine(users[rows], sampler.true_materials).channel, channel)
    if np.median(errors) > -40 or (errors > -20).mean() > 0.01:
        return f"its channels are off by up to {errors.max():.0f} dB"
    return None
