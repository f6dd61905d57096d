"""The model: machines, meters, the coordinator, and the transports that carry them."""
