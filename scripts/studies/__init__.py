"""The studies behind the figures in docs/. Each has a command in scripts/."""
