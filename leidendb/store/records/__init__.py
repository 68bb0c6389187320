"""What the catalog and the history say, as typed records for the code outside `store/`."""
