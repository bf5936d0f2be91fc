"""The page in the browser on which a station is looked at and edited."""
