"""A simulated street that reaches the service only as a real one would: by OCPP and the API."""
