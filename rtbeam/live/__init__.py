"""The live job, and the offline jobs that share its parts."""
