"""Running compiled code from Python: stages, their cache, threads and progress."""
