"""The process around a run: progress, signals, threads, streams and workers."""
