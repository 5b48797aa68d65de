"""One file a backend. Each hands a program to one library, once, and translates the reply."""
