"""OCPP 1.6J, with the agent as the charger's central system. Imported only when such a charger is configured."""
