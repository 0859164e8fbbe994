"""What jobs share: common settings, their inputs, the run around a job, and its result."""
