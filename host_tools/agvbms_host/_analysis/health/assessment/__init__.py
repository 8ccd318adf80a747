"""From a pack's history to its findings."""
