"""Clearing on the AC network: a power flow for each state, coordinated by the master."""
