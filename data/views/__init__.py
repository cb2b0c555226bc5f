"""How recordings become windows of shape (channels, time)."""
