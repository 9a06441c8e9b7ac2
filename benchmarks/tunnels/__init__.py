"""netfec's tunnels beside kcptun and SRT, between two hosts that `netfec link --tun` joins."""
