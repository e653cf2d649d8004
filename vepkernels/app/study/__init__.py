"""Many subjects: finding their files, analysing what is out of date, and the group."""
