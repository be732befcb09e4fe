"""Changes to the settings, as the API and the command line give them. Quick to import."""

from collections.abc import Mapping


class Assignments(list[str]):
    """As they were typed after --set."""


Changes = Mapping[str, object] | Assignments | None
