"""Between a satellite fix and metres east, north and up of a datum, on the WGS 84 ellipsoid."""

import math

Triple = tuple[float, float, float]

_EQUATOR_RADIUS = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def local_metres(place: Triple, datum: Triple) -> Triple:
    """Return east, north and up of a place, in the datum's tangent plane. Both are degrees, degrees and metres."""
    if not (abs(place[0]) <= 90 and abs(place[1]) <= 360):
        return math.nan, math.nan, math.nan
    dx, dy, dz = (a - b for a, b in zip(_earth_centred(*place), _earth_centred(*datum), strict=True))
    latitude, longitude = math.radians(datum[0]), math.radians(datum[1])
    outward = math.cos(longitude) * dx + math.sin(longitude) * dy
    return (
        math.cos(longitude) * dy - math.sin(longitude) * dx,
        math.cos(latitude) * dz - math.sin(latitude) * outward,
        math.sin(latitude) * dz + math.cos(latitude) * outward,
    )


def fix_at(metres: Triple, datum: Triple) -> Triple:
    """Return the latitude, longitude and altitude whose `local_metres` these are, up to some tens of kilometres."""
    latitude, longitude, altitude = datum
    for _ in range(6):
        reached = local_metres((latitude, longitude, altitude), datum)
        east, north, up = (a - b for a, b in zip(metres, reached, strict=True))
        latitude += math.degrees(north / _EQUATOR_RADIUS)
        longitude += math.degrees(east / _EQUATOR_RADIUS / math.cos(math.radians(latitude)))
        altitude += up
    return latitude, math.remainder(longitude, 360), altitude


def _earth_centred(latitude: float, longitude: float, altitude: float) -> Triple:
    latitude, longitude = math.radians(latitude), math.radians(longitude)
    normal = _EQUATOR_RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    from_axis = (normal + altitude) * math.cos(latitude)
    above_equator = (normal * (1 - _ECCENTRICITY_SQUARED) + altitude) * math.sin(latitude)
    return from_axis * math.cos(longitude), from_axis * math.sin(longitude), above_equator
