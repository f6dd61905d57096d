"""Write the audit log of a job, check a log again, and draw it as a report."""
