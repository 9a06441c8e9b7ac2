"""How fast to send: estimates of the path, the controller and the pacer."""
