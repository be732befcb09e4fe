"""Whether a result of an earlier release still stands. Those misread some scenes, misplaced some
users and lost some paths, and only a look at the scene tells whether they did so here."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from riskbeam.arrays import Numbers, joined
from riskbeam.formats.dataset import Dataset, open_dataset
from riskbeam.formats.records import Json
from riskbeam.scenes.catalog import bundled, open_experiment
from riskbeam.scenes.experiment import Experiment
from riskbeam.simulate.jobs.chunks import Chunk
from riskbeam.store.folder import DATASET, ResultFolder
from riskbeam.store.staleness import EDITION, Recipe, why_stale

if TYPE_CHECKING:
    from riskbeam.scenes.site import Site

MOST_USERS = 20_000  # of each split
LUCK = 2e-4  # the share of users at whose wall or shadow another processor rounds otherwise
_AFFECTED = {"san_francisco"}  # of the bundled sites; the others give the arrays that they gave


def rechecked(folder: ResultFolder, name: str, difference: Callable[[], str | None]) -> str | None:
    """Why a file of an earlier edition is stale. None if it stands, which is then remembered."""
    if _is_noted(folder, name):
        return None
    if found := difference():
        return f"an earlier riskbeam made it, and {found}"
    with suppress(OSError):
        folder.note(f"rechecked-{name}", _as_it_is(folder.path / name))
    return None


def _is_noted(folder: ResultFolder, name: str) -> bool:
    return not why_stale(folder.noted(f"rechecked-{name}"), _as_it_is(folder.path / name))


def _as_it_is(path: Path) -> Recipe:
    return {"size": path.stat().st_size, "time": path.stat().st_mtime_ns, "edition": EDITION}


def former_recipes(
    experiment: Experiment, recipe: Recipe, stored: Json
) -> Iterator[tuple[Recipe, str]]:
    """With what an earlier release chose by itself, and in words; `stored` are a file's settings.
    Diffraction and scattering chose the sionna engine, and no bundled experiment pruned."""
    tracing, unpruned = experiment.settings.tracing, recipe | {"tracing.prune": None}
    if tracing.was_stock:
        told = 'The sionna engine traced the stored result; tracing.engine = "fast" traces anew'
        yield unpruned | {"tracing.engine": "sionna"}, told
    older = tracing.prune and "prune" not in stored.get("tracing", {})
    usual = open_experiment(experiment.name) if older and experiment.name in bundled() else None
    if usual and usual.settings.tracing.prune == tracing.prune:
        yield unpruned, "The stored result was traced with no pruning, and stands"


def needs_a_look(folder: ResultFolder, experiment: Experiment) -> bool:
    """For a dataset whose recipe is current."""
    with open_dataset(folder.path) as dataset:
        if dataset.attribute("edition") == EDITION:
            return False
    return not (_is_noted(folder, DATASET) or _at_a_bundled_site(experiment))


def why_outdated(folder: ResultFolder, experiment: Experiment) -> str | None:
    if not needs_a_look(folder, experiment):
        return None
    from riskbeam.scenes.site import load_site

    site = load_site(experiment)
    experiment.refuse_any(site.problems)
    with open_dataset(folder.path) as dataset:
        return rechecked(folder, DATASET, lambda: _difference(dataset, site))


def why_model_outdated(folder: ResultFolder, today: Path) -> str | None:
    """For a drive test with a traced model, beside one made today."""

    def difference() -> str | None:
        with open_dataset(folder.path) as old, open_dataset(today) as new:
            then, now = (each.radio_map or each.training for each in (old, new))
            assert then and now
            name = "power" if old.radio_map else "model_power"
            if then.shape(name) != now.shape(name):
                return "its users stand elsewhere than they should"
            a, b = (each.read(name, slice(MOST_USERS)) for each in (then, now))
        error, best = (each.reshape(len(a), -1).max(axis=1) for each in (np.abs(a - b), b))
        off = np.mean(error > 0.1 * best)
        return f"its model is off at {off:.1%} of the places" if off > 5 * LUCK else None

    return rechecked(folder, DATASET, difference)


def other_paths(
    channel: Numbers, count: Numbers, stored: Numbers, its_count: Numbers
) -> str | None:
    """How some stored channels differ from today's."""
    from riskbeam.simulate.agreement import LARGE_DB, error_db

    if not np.isfinite(stored).all():
        return "stored channels that are no numbers"
    errors = error_db(channel, stored)
    if np.median(errors) > -40 or (errors > LARGE_DB).mean() > 0.1 or (errors > -20).mean() > 0.01:
        return f"its channels are off by up to {errors.max():.0f} dB"
    lacking, spare = (
        (each & (errors > LARGE_DB)).sum() for each in (count > its_count, count < its_count)
    )
    if max(lacking, spare) > max(LUCK * len(errors), 3 * min(lacking, spare)):
        return f"{lacking + spare:,} of {len(errors):,} users have other paths than they should"
    return None


def _at_a_bundled_site(experiment: Experiment) -> bool:
    """Those are known to be right."""
    if experiment.name not in bundled().keys() - _AFFECTED:
        return False
    parts = ("scene", "materials", "base_station", "users")
    usual = open_experiment(experiment.name).settings
    return experiment.settings.flat(*parts) == usual.flat(*parts)


def _difference(dataset: Dataset, site: "Site") -> str | None:
    from riskbeam.simulate.sampling import Sampler

    stored, materials = dataset.materials, site.model.materials
    then = [stored[name] for name in ("true_permittivity", "true_conductivity", "thickness")]
    now = np.transpose(
        [(each.permittivity, each.conductivity, each.thickness) for each in materials]
    )
    if np.shape(then) != now.shape or not np.allclose(then, now, 1e-4, 1e-9):
        return "read the scene's materials otherwise than Sionna"
    sampler, parts = Sampler(site), []
    for title in ("calibration", "test"):
        split, rows = dataset[title], slice(min(len(dataset[title]), MOST_USERS))
        users = sampler.users(Chunk(title, 0, rows.stop)).true
        kept = np.abs(users - split.read("true_position", rows)).max(axis=1) <= 0.01
        if (moved := 1 - kept.mean()) > 5 * LUCK:
            return f"{100 * moved:.3g}% of its users stand elsewhere than they should"
        read = (split.read(name, rows)[kept] for name in ("true_channel", "path_count"))
        parts.append((users[kept], *read))
    if site.settings.tracing.engine != "fast":  # too slow to ask, and its paths come by chance
        with np.errstate(invalid="ignore"):
            changed = np.abs(site.plan().building_height - dataset.plan["building_height"]) > 1
        return "read the scene otherwise than Sionna" if changed.mean() > 1e-3 else None
    users, channel, count = joined(parts)
    traced = sampler.engine(users, sampler.true_materials)
    return other_paths(traced.channel, traced.path_count, channel, count)
