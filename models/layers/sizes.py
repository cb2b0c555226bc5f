"""Checks of a model's settings: sizes, and choices from a list."""

from collections.abc import Collection

from ...errors import ConfigError


def require_counts(prefix: str = "model", least: int = 1, /, **settings: int) -> None:
    """Raise `ConfigError` unless every setting is an integer of at least `least`."""
    for key, value in settings.items():
        if not isinstance(value, int) or value < least:
            raise ConfigError(f"{prefix}.{key} is {value!r}. Use a whole number from {least} up.")


def require_choice(key: str, value: str, choices: Collection[str]) -> None:
    """Raise `ConfigError` unless `value`, the setting `model.<key>`, is one of `choices`."""
    if value not in choices:
        raise ConfigError(f"model.{key} is {value!r}. Choose from {tuple(choices)}.")
