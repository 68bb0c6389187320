"""Work on a whole store: its status, checks, compaction and erasure."""
