"""Objects in S3, Google Cloud Storage and Azure Blob Storage, read as files."""
