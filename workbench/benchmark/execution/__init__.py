"""Making runs in workers, on this machine or on a cluster, with the user's code and fair timings."""
