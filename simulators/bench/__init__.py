"""The published figures of speed and memory."""
