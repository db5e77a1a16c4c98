"""Reading users' files and creating ours."""
