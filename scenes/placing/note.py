"""What was taken for the ground, in words that let a user see a wrong guess."""

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.placing.mapped import MappedGround
from riskbeam.scenes.placing.probing import GAP, surface_below


def ground_note(ground: Ground, xy: Floats, height: float, materials: list[str]) -> str:
    """`xy` are points of the user area; `materials` names the geometry's."""
    positions, free = ground.stand(xy, height)
    where = f"Users are {'indoors' if ground.indoor else 'outdoors'}, {height:g} m above"
    if ground.in_doubt:
        return "No ground was found."
    if not len(ground.geometry.triangles):
        return f"Users are in free space, {height:g} m above users.floor."
    if ground.indoor and free.any() and (sky := np.isinf(ground.column(xy[free])[1]).mean()) > 0.5:
        where = f"Users may be indoors, but {sky:.0%} are under the open sky, {height:g} m above"
    level = positions[free, 2] - height
    details = []
    if len(level) and ground.floor is None and not isinstance(ground, MappedGround):
        under = surface_below(ground.geometry, xy[free], level + GAP)
        found = ground.geometry.material[under.triangle[under.z > level - GAP]]
        details += [materials[np.bincount(found).argmax()]] if len(found) else []
    if len(level):
        low, high = (f"{z:.1f}".replace("-0.0", "0.0") for z in (level.min(), level.max()))
        details.append(f"z = {low} m" if low == high else f"z = {low} to {high} m")
    stated = f" ({', '.join(details)})" if details else ""
    unfree = (
        f" {1 - free.mean():.0%} of the area is built on" if free.sum() < 0.995 * len(free) else ""
    )
    if isinstance(ground, MappedGround):
        taken = unfree and f"{unfree} or off the map."
        return f"{where} the map's ground{stated}.{taken}"
    taken = unfree and f"{unfree}, furnished or off the map."
    if ground.floor is not None:
        return f"{where} users.floor{stated}.{taken}"
    if ground.named:
        return f"{where} users.ground{stated}.{taken}"
    surface = "the lowest surface"
    if ground.layers:
        solid = "a thick floor" if ground.indoor else "a terrain that is closed below"
        surface = f"the top of {solid}"
    elif ground.sheet:
        surface = "the terrain"
    return (
        f"{where} the ground, which was taken to be {surface}{stated}.{taken} "
        "If that is wrong, set users.ground, users.floor or scene.indoor."
    )
