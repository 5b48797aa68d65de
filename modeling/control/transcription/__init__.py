"""The reduction `transcribe`: from a control problem on one mesh to a program, and back to a trajectory."""
