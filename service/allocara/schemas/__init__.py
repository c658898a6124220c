"""The contract: all that goes over the wire, shared by the API, the client and the CLI."""
