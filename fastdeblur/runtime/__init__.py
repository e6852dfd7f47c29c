"""Threads, the caches in memory and on disk, and the wrapper around the compiler."""
