"""Calls in other processes, under hard limits of time and memory.

The command holds a `Worker`. That talks to a watchdog process, which watches the process that serves calls.
"""
