"""A whole community, live: the real agent, coordinator and drivers, on a simulated clock."""
