"""A standing site: its archive, checkpoints, publishing, retention and health."""
