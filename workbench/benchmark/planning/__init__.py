"""From what a user wrote to the cases to run, or to one error that lists every mistake."""
