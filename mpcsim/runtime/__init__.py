"""The implementation of the MPC model: machines, their meters, the coordinator, and the interface to a backend."""
