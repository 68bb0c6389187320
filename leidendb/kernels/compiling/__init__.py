"""All that needs Numba. With our loader, it is imported only when a kernel is not in the cache."""
