"""Before any work: the nodes of a job, their keys, and whether they can succeed."""
