"""What connections and broadcasts share: their states, their feedback and their endings."""
