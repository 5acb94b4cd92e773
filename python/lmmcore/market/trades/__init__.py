"""Term sheets. Each resolves to a `Deal`."""
