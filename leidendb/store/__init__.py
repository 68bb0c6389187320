"""The folder on disk: Parquet segments, the catalog, commits and checkpoints. Nothing here is public."""
