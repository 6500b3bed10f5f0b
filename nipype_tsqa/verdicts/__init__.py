"""What happened in a run, and how bad it is: limits, findings and the verdict."""
