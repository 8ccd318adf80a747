"""Questions that logs answer."""
