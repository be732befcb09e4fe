"""The fast engine against the stock solver with 4 million rays.

python benchmarks/accuracy.py                      three sites in Munich, and the bundled squares
python benchmarks/accuracy.py SCENE [KEY=VALUE]... one scene
"""

import sys

import numpy as np

from reference import compare
from riskbeam.scenes.catalog import bundled, open_experiment
from riskbeam.scenes.site import load_site
from riskbeam.simulate.jobs.chunks import Chunk
from riskbeam.simulate.sampling import Sampler

RAYS = 4_000_000
SQUARE = "users.x=[0,90] users.y=[50,115]"
MUNICH_SITES = (
    f"base_station.position=[8.5,21,27] {SQUARE}",
    f"base_station.position=[45,90,10] {SQUARE}",
    f"base_station.position=[100,140,30] base_station.azimuth_deg=-135 {SQUARE}",
)


def measure(scene: str, overrides: list[str], count: int, perturbed: bool) -> None:
    site = load_site(open_experiment(scene, overrides))
    if site.problems:
        sys.exit("\n".join(site.problems))
    sampler = Sampler(site)
    positions = sampler.users(Chunk("test", 0, count)).true
    sets = {"true": sampler.true_materials, "perturbed": sampler.drawn_materials[:1]}
    for name in list(sets)[: 1 + perturbed]:
        found = compare(sampler, positions, sets[name], RAYS)
        print(
            f"| {scene} {site.settings.base_station.position} | {name} | {len(found.errors_db)} "
            f"| {np.median(found.errors_db):.1f} | {found.errors_db.max():.1f} "
            f"| {found.found} of {found.reference_paths} | {found.repeats} "
            f"| {found.confirmed} of {found.extra} |",
            flush=True,
        )


def main() -> None:
    print("| scene | materials | positions | median dB | worst dB | found | repeats | confirmed |")
    if len(sys.argv) > 1:
        measure(sys.argv[1], sys.argv[2:], 48, perturbed=False)
        return
    for site in MUNICH_SITES:
        measure("munich", [site], 72, perturbed=True)
    for name in bundled():
        if not open_experiment(name, []).settings.link.bandwidth_hz:  # cells have their own checks
            measure(name, [], 48, perturbed=False)


if __name__ == "__main__":
    main()
