"""The one door: prepares a request, hands it to a backend, and wraps what comes back.

The library, the client, the command line and the partitions of a job all come through here.
JAX is imported only when a request is to be computed in this process.
"""
