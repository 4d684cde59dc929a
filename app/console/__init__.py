"""The web console. Its pages call the API's use cases, so a role sees here just what it sees there."""
