"""Files that users write or download: configs and scenarios."""
