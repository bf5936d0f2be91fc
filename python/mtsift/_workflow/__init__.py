"""What chooses, checks and compares: `process`, `rank_remotes` and `compare`."""
