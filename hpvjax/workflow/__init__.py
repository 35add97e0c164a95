"""The whole job: fit, project, and record what was done."""
