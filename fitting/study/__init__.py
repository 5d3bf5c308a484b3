"""Study files, their steps in order, run folders and executors."""
