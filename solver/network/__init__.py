"""Islands, flows and shift factors of the DC network."""
