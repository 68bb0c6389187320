"""The log: admits, retracts, forgets and recovers rows. It knows no community."""
