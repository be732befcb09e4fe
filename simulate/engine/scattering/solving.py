"""Step 3 for scattering: walk down the tree for each few positions, and cast one ray from each
position to each patch that faces it."""

from collections.abc import Callable

import numpy as np

from riskbeam.arrays import Indices, Singles
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.device import NONE, bits, floats, opaque, row, uints, xyz
from riskbeam.simulate.engine.scattering.patches import FADE, Patches
from riskbeam.simulate.engine.sifting import Pairs, group_starts, sift
from riskbeam.simulate.engine.specular.discovery import Search
from riskbeam.simulate.engine.specular.solving import Found
from riskbeam.simulate.engine.surfaces import Surfaces

MARGIN = 0.01  # metres around a group, for rounding


def share_at(patches: Patches, patch: DeviceArray, user: DeviceArray) -> DeviceArray:
    """Of a patch's power. Over a hit's patches, from the finest to the coarsest, it sums to 1."""

    def opened(patch: DeviceArray) -> DeviceArray:
        place = row(patches.places, patch, patch != NONE)
        inside = (1 - user.w * dr.norm(xyz(user) - xyz(place)) / place.w) / (1 - FADE)
        part = dr.sin(dr.clip(dr.select(place.w > 0, inside, 0), 0, 1) * (dr.pi / 2))
        return dr.select(patch == NONE, 1, part * part)

    whole = dr.gather(mi.UInt32, patches.routes, 4 * patch)
    return dr.maximum(opened(whole) - opened(patch), 0)


def facing_pairs(patches: Patches, positions: Singles, coarse: Singles, voxel: Indices) -> Pairs:
    """Positions must come together by `voxel`, and within it by their coarseness."""
    first = group_starts(np.column_stack([voxel, coarse]))
    low, high = np.minimum.reduceat(positions, first), np.maximum.reduceat(positions, first)
    reach = np.linalg.norm(high - low, axis=1) / 2 + MARGIN
    spheres = np.column_stack([(low + high) / 2, reach, coarse[first], np.zeros((len(first), 3))])
    counts = _walk(patches, floats(spheres), 0 * first, lambda *_: None)
    starts, entries = np.cumsum(counts) - counts, dr.empty(mi.UInt32, int(counts.sum()) + 2)
    _walk(patches, floats(spheres), starts, lambda *found: dr.scatter(entries, *found))
    ranges = np.column_stack([starts, starts + counts])

    def sieve(patch: DeviceArray) -> Callable[[DeviceArray], DeviceArray]:
        whole = dr.gather(mi.UInt32, patches.routes, 4 * patch)
        place, around = row(patches.places, patch), row(patches.places, whole, whole != NONE)
        normal, near = xyz(row(patches.faces, patch)), dr.square(FADE * place.w)
        far = dr.select(whole == NONE, dr.inf, dr.square(around.w))

        def counts_for(user: DeviceArray) -> DeviceArray:
            toward, scale = xyz(user) - xyz(place), user.w * user.w
            opened = scale * dr.squared_norm(xyz(user) - xyz(around)) < far
            return opened & (scale * dr.squared_norm(toward) > near) & (dr.dot(toward, normal) > 0)

        return counts_for

    users, members = floats(np.column_stack([positions, coarse])), np.diff(first, append=len(voxel))
    return sift(entries, users, np.repeat(ranges, members, axis=0), sieve)


def solve_patches(
    surfaces: Surfaces, search: Search, patches: Patches, pairs: Pairs, bundled: bool
) -> Found:
    position, patch = dr.gather(mi.Vector2u, pairs.table, dr.arange(mi.UInt32, pairs.count))
    point, normal = (xyz(row(each, patch)) for each in (patches.places, patches.faces))
    start = rt.utils.offset_p(mi.Point3f(point), normal, normal)
    ray = rt.utils.spawn_ray_to(start, mi.Point3f(xyz(row(pairs.users, position))))
    pair = np.flatnonzero((~surfaces.scene.ray_test(ray, coherent=bundled)).numpy())
    last, links = pairs.linked(
        pair, lambda _, patch: [dr.gather(mi.UInt32, patches.routes, 4 * patch + 1), patch]
    )
    return Found(
        len(pair), search.max_depth, search.refraction, pairs.users, last, links, patches.vertices,
        pairs.count, scattered=True,
    )  # fmt: skip


def _walk(
    patches: Patches, spheres: DeviceArray, starts: Indices, note: Callable[..., None]
) -> Indices:
    """Shows `note` the patches that may count in each sphere, numbered from its start, and gives
    the number after its last."""
    lane = dr.arange(mi.UInt32, max(len(starts), 2))  # a single lane would be a constant
    sphere, coarse = row(spheres, 2 * lane), dr.gather(mi.Float, spheres, 8 * lane + 4)
    end = dr.select(lane < opaque(mi.UInt32, len(starts)), opaque(mi.UInt32, patches.count), 0)

    def step(patch: DeviceArray, at: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        place, face = row(patches.places, patch), row(patches.faces, patch)
        toward = xyz(sphere) - xyz(place)
        metres, radius = dr.norm(toward), place.w / coarse
        counts = (metres + sphere.w > FADE * radius) & (dr.dot(toward, xyz(face)) > -sphere.w)
        note(patch, at, counts)
        following = dr.select(metres - sphere.w < radius, patch + 1, bits(face.w))
        return following, dr.select(counts, at + 1, at)

    state = (0 * lane, dr.gather(mi.UInt32, uints(starts), lane))
    ends = dr.while_loop(state, lambda patch, _: patch < end, step)[1]
    return ends.numpy()[: len(starts)].astype(np.intp)
