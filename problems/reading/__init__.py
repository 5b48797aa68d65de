"""The one way in for users' files, in whatever form they were saved."""
