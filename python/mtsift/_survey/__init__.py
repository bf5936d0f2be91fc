"""Many stations from one short file."""
