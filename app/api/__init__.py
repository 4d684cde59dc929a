"""The HTTP API. A route parses, authorises and calls one use case."""
