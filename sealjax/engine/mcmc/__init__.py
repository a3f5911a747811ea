"""Sample a posterior with the No-U-Turn Sampler (NUTS)."""
