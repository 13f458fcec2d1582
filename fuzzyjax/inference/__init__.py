"""Questions put to a fitted model: how many clusters, and how sure."""
