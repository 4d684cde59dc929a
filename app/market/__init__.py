"""The use cases of a market: taking inputs, assembling cases, publishing and querying."""
