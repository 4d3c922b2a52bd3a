"""What agent and coordinator say to each other, and the MQTT link that carries it."""
