"""The check that layers make of their sizes."""

from ...errors import ConfigError


def require_counts(prefix: str = "model", least: int = 1, /, **settings: int) -> None:
    """Refuse settings that are not whole numbers from `least` up."""
    for key, value in settings.items():
        if not isinstance(value, int) or value < least:
            raise ConfigError(f"{prefix}.{key} is {value!r}. Use a whole number from {least} up.")
